import pytest

from stochec.errors import InputError


def table(*rows):
    return "".join('"' + row.replace(";", '","') + '"\n' for row in rows)


def hours(day, *starts, suffix=""):
    return [f"{day} {start:02}:00 - {day} {start + 1:02}:00{suffix}" for start in starts]


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("CET/CEST", (1, 2, 2, 3)),
        ("CET", (1, 2, 2, 3)),
        ("EET/EEST", (2, 3, 3, 4)),
        ("WET/WEST", (0, 1, 1, 2)),
    ],
)
def test_the_header_states_the_zone(history, check, zone, clock):
    rows = [f"{period};{n};EUR" for n, period in enumerate(hours("31.10.2021", *clock))]
    text = table(f"MTU ({zone});Day-ahead Price [EUR/MWh];Currency;BZN|ES", *rows)
    check(history(text, timezone="Asia/Tokyo")["day_ahead"], "2021-10-30 23:00", range(4))


def test_the_skipped_hour_may_have_an_empty_row_but_no_value(history, check):
    rows = [f"{period};{mw};9" for period, mw in zip(hours("28.03.2021", 1, 2, 3), (1, "", 2), strict=True)]
    text = table(
        "Time (CET/CEST);Actual Total Load [MW] - BZN|PT;Day-ahead Total Load Forecast [MW] - BZN|PT", *rows
    )
    check(history(text)["demand_mw"], "2021-03-28 00:00", [1, 2])
    with pytest.raises(InputError, match=r"line 3: .* which the clocks of Europe/Brussels skip"):
        history(text, "demand_mw", pick="#forecast")


def test_the_new_export_marks_clock_changes_and_sequences(history, check):
    periods = [
        "26/10/2025 02:30:00 (CEST) - 26/10/2025 02:45:00 (CEST)",
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)",
        "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)",
    ]
    text = table(
        "MTU (CET/CEST);Area;Sequence;Day-ahead Price (EUR/MWh);"
        "Intraday Period (CET/CEST);Intraday Price (EUR/MWh)",
        *(f"{period};BZN|DE-LU;Sequence {s};{s}{n};;" for n, period in enumerate(periods) for s in (1, 2)),
    )
    check(history(text, "day_ahead")["day_ahead"], "2025-10-26 00:30", [10, 11, 12], "15min")
    check(
        history(text, "day_ahead", pick="#sequence 2")["day_ahead"], "2025-10-26 00:30", [20, 21, 22], "15min"
    )


def test_generation_by_column_and_by_row(history, check):
    wide = table(
        "Area;MTU;Solar  - Actual Aggregated [MW];Wind Offshore  - Actual Aggregated [MW];"
        "Wind Onshore  - Actual Aggregated [MW]",
        *(f"BZN|ES;{period};10;n/e;50" for period in hours("01.07.2021", 12, 13, suffix=" (CET)")),
    )
    long = table(
        "MTU (UTC);Area;Production Type;Generation (MW)",
        *(
            f"{period};BZN|ES;{kind}"
            for kind in ("Solar;10", "Wind Onshore;50", "Nuclear;7")
            for period in hours("01/07/2021", 10, 11)
        ),
    )
    for text in (wide, long):
        frame = history(text, capacity_mw={"wind_cf": 100, "pv_cf": 40})
        check(frame["wind_cf"], "2021-07-01 10:00", [0.5, 0.5])
        check(frame["pv_cf"], "2021-07-01 10:00", [0.25, 0.25])


def test_imbalance_prices(history):
    header = "Imbalance settlement period (UTC);+ Imbalance Price [EUR/MWh] - MBA|ES;"
    header += "- Imbalance price [EUR/MWh] - MBA|ES"
    frame = history(table(header, f"{hours('01.07.2021', 0)[0]};40;60"))
    assert frame.iloc[0].to_dict() == {"surplus_price": 40, "shortfall_price": 60}


def test_an_extract_of_the_file_library(history, check):
    text = "DateTime(UTC);ResolutionCode;AreaDisplayName;AreaTypeCode;MapCode;"
    text += "Price[Currency/MWh];Currency;UpdateTime(UTC)\n"
    for area, price, currency in (("PL", 400, "PLN"), ("ES", 80, "EUR")):
        text += f"2025-01-01 00:00:00;PT60M;{area};BZN;{area};{price};{currency};2025-02-01 10:00:00\n"
    check(history(text.replace(";", "\t"))["day_ahead"], "2025-01-01", [80])
    with pytest.raises(InputError, match="prices in PLN"):
        history(text, area="Poland")


def test_xml_repeats_the_points_that_its_curve_leaves_out(history, check):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{n}.5</price.amount></Point>" for n in (1, 3)
    )
    text = f"""<?xml version="1.0" encoding="utf-8"?>
        <Publication_MarketDocument xmlns="urn:synthetic"><type>A44</type><TimeSeries>
        <in_Domain.mRID>10YES-REE------0</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>
        <curveType>A03</curveType><Period><resolution>PT15M</resolution>{points}
        <timeInterval><start>2025-10-01T22:00Z</start><end>2025-10-01T23:00Z</end></timeInterval>
        </Period></TimeSeries></Publication_MarketDocument>"""
    check(history(text, area="Spain")["day_ahead"], "2025-10-01 22:00", [1.5, 1.5, 3.5, 3.5], "15min")
    assert history(text.replace("A03", "A01"))["day_ahead"].count() == 2
    with pytest.raises(InputError, match="not valid XML"):
        history(text[:-30])
