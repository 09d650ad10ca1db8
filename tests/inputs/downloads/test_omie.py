import pytest

from stochec.errors import InputError
from stochec.workflows.history import build_history


def marginal(day, periods, kind="MARGINALPDBC", shift=0):
    """Spain's price is the period's number, and Portugal's its negative."""
    return f"{kind};\n" + "".join(f"{day.replace('-', ';')};{n};-{n};{n + shift};\n" for n in periods) + "*\n"


def report(title, labels, *rows):
    lines = [
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2020 - 13:00;;{title};;;;",
        "",
        f";{labels};",
    ]
    return "\n".join([*lines, *rows, ";;;;"]).encode("latin-1")


@pytest.mark.parametrize(
    ("day", "count", "start", "step"),
    [
        ("2021-03-28", 23, "2021-03-27 23:00", "h"),
        ("2021-07-01", 24, "2021-06-30 22:00", "h"),
        ("2021-10-31", 25, "2021-10-30 22:00", "h"),
        ("2026-03-29", 92, "2026-03-28 23:00", "15min"),
        ("2026-10-25", 100, "2026-10-24 22:00", "15min"),
    ],
)
def test_periods_count_through_the_madrid_day(history, check, day, count, start, step):
    periods = range(1, count + 1)
    check(history(marginal(day, periods))["day_ahead"], start, periods, step)
    check(history(marginal(day, periods), area="pt")["day_ahead"], start, [-n for n in periods], step)


def test_an_incomplete_day_is_remarked_on(history):
    notes = history(marginal("2021-10-31", range(1, 25))).attrs["notes"]
    assert "download.txt: 2021-10-31 has only 24 of its 25 periods" in notes


def test_the_highest_revision_wins(save, tmp_path, check):
    for revision in (1, 10, 2):
        save(marginal("2021-07-01", range(1, 25), shift=revision), f"marginalpdbc_20210701.{revision}")
    frame = build_history(tmp_path)
    check(frame["day_ahead"], "2021-06-30 22:00", range(11, 35))
    assert (
        "day_ahead: a later revision replaces marginalpdbc_20210701.1; marginalpdbc_20210701.2"
        in frame.attrs["notes"]
    )


def test_sessions_go_to_their_own_columns(save, tmp_path, check):
    eve = marginal("2021-06-30", range(21, 25), "MARGINALPIBC").removesuffix("*\n")
    save(eve + marginal("2021-07-01", range(1, 25)).partition("\n")[2], "marginalpibc_2021070102.1")
    save(marginal("2021-07-01", range(13, 25), "MARGINALPIBC"), "marginalpibc_2021070106.2")
    save("MARGINALPIBC;\n*\n", "marginalpibc_2021070103.1")
    frame = build_history(tmp_path)
    check(frame["intraday_7"], "2021-06-30 18:00", range(21, 25))
    check(frame["intraday_2"], "2021-06-30 22:00", range(1, 25))
    check(frame["intraday_6"], "2021-07-01 10:00", range(13, 25))
    assert "marginalpibc_2021070103.1 has no prices" in frame.attrs["notes"][0]


def test_a_renamed_intraday_file_needs_its_column(history, check):
    text = marginal("2025-07-01", range(49, 97), "MARGINALPIBC")
    check(history(text, "intraday_3")["intraday_3"], "2025-07-01 10:00", range(49, 97), "15min")
    with pytest.raises(InputError, match="write COLUMN="):
        history(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (marginal("2021-03-28", range(1, 25)), "line 25: 2021-03-28 has 23 periods, so no period 24"),
        (marginal("2021-07-01", range(1, 9)).rstrip("*\n"), "stops at period 8"),
        (marginal("2021-02-30", [1]), "line 2: .* is not year;month;day"),
        (marginal("2021-07-01", [1]).replace(";1;\n", ";x;\n"), "line 2: the price is 'x'"),
        (report("01/07/2021;Curvas", "1", "Energía (MWh);5,0;"), "without marginal prices"),
    ],
    ids=range(5),
)
def test_broken_files_are_refused(history, text, message):
    with pytest.raises(InputError, match=message):
        history(text)


def test_an_old_report_in_cents_is_converted(history, check):
    content = report(
        "02/08/2005;Precio del mercado diario", "1;2", "Precio marginal (Cent/kWh);  4,123;  3,001;"
    )
    check(history(content)["day_ahead"], "2005-08-01 22:00", [41.23, 30.01])


def test_an_intraday_report_starts_on_the_eve(history, check):
    title = "03/01/2020;Precio del mercado intradiario (EUR/MWh) - Sesión - Nº 2"
    frame = history(
        report(title, "23;24;1;2", "Precio marginal en el sistema español (EUR/MWh);;1,5;2,5;3,5;")
    )
    check(frame["intraday_7"], "2020-01-02 22:00", [1.5])
    check(frame["intraday_2"], "2020-01-02 23:00", [2.5, 3.5])


def test_a_report_with_a_row_for_each_period(history, check):
    text = (
        "OMIE - Mercado de electricidad;;;05/11/2025;Precios del mercado diario\n\n"
        "Fecha;Periodo;Precio marginal en el sistema español;Precio marginal en el sistema portugués;\n"
        "05/11/2025;H2Q4;1,5;7;\n05/11/2025;H3Q1;2,5;8;\n"
    )
    check(history(text, area="Portugal")["day_ahead"], "2025-11-05 00:45", [7, 8], "15min")
