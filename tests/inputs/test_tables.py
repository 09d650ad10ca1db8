import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochec.errors import InputError, Problems
from stochec.inputs import decoding, dialect
from stochec.inputs.tables import read_table, write_table

CLEAN = "name,day_ahead,period\nMuñoz,1234.5,1\nCafé,-0.25,2\n"
SEMICOLONS = "name;day_ahead;period\nMuñoz;1.234,5;1\nCafé;-0,25;2\n"
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": SEMICOLONS,
    "stated separator": "sep=;\n" + SEMICOLONS,
    "titles with commas": "Prices, Spain\nExported, by hand\n\n" + SEMICOLONS,
    "title with a lone quote": '"Prices for 19" racks\n' + CLEAN,
    "details above": "period,May\nunit,EUR\n,,\n" + CLEAN,
    "empty cells": ",name,,day_ahead,period,\n,,,,,\n,Muñoz,,1234.5,1,\n \n,Café,,-0.25,2,\n,,,,,\n",
    "quoted": '"name","day_ahead","period"\n"Muñoz","1,234.5","1"\n"Café","-0.25","2"',
    "quoted decimal commas": 'name,day_ahead,period\nMuñoz,"1234,5",1\nCafé,"-0,25",2',
    "header in words": CLEAN.replace("name,day_ahead", " NAME ,Day Ahead"),
    "header with a hyphen": CLEAN.replace("day_ahead", "Day-ahead"),
    "joined files": CLEAN.replace("Café", "name,day_ahead,period\nCafé"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


def read(path):
    return read_table(path, ["name", "day_ahead", "period"])


def contents(table):
    problems = Problems("test")
    numbers = table.numbers("day_ahead", problems).tolist()
    return table.columns, table.text("name").tolist(), numbers, problems.messages


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


EXPECTED = (["name", "day_ahead", "period"], ["Muñoz", "Café"], [1234.5, -0.25], [])
ROWS = [["name", "day_ahead", "period"], ["Muñoz", 1234.5, 1], ["Café", "-0,25", 2]]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(save, way):
    assert contents(read(save(SAVED[way]))) == EXPECTED


def test_names_in_another_script_survive_their_code_page(save):
    names = ["Иванов", "Петрова", "Солнечная ферма"]
    text = "name,period\n" + "".join(f"{name},1\n" for name in names)
    assert read(save(text.encode("cp1251"))).text("name").tolist() == names


def test_a_windows_character_pasted_into_utf8_spoils_nothing(save):
    content = CLEAN.encode() + "Peña,1,3\n".encode("cp1252")
    assert read(save(content)).text("name").tolist() == ["Muñoz", "Café", "Peña"]


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(save):
    content = workbook(notes=[["Read me"]], data=[["Prices"], [], *([None, *row] for row in ROWS)])
    table = read(save(content, "misnamed.csv"))
    assert contents(table) == EXPECTED
    assert table.place(1) == "misnamed.csv, row 5"


def test_a_workbook_keeps_its_own_numbers_and_times(save):
    rows = [["time", "x"], [dt.datetime(2024, 1, 2, 0, 59, 59, 999_000), 1.234], [dt.date(2024, 1, 3), "2,5"]]
    table, problems = read_table(save(workbook(data=rows), "t.xlsx")), Problems("test")
    assert table.numbers("x", problems).tolist() == [1.234, 2.5]
    assert list(table.times("time", problems)) == [
        pd.Timestamp("2024-01-02 01:00"),
        pd.Timestamp("2024-01-03"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,period\n", "no rows under its header"),
        ("name,period\na,1\nb,2,5\n", "line 3: there are more cells"),
        ('name,period\na,1\n"b,2\nc,3\n', "line 3: a quotation mark is never closed"),
        ("name,Period,period\na,1,2\n", "more than one column named period"),
        (b"\xd0\xcf\x11\xe0 old", "save the table as CSV or xlsx"),
        (bytes(range(256)), "not a text file"),
        (workbook(data=ROWS)[:900], "damaged"),
        (workbook(may=ROWS, june=ROWS), r"several sheets \(may, june\)"),
        (workbook(data=[*ROWS, ["x", "=1+1", 3]]), "cell B4: the formula has no saved value"),
    ],
    ids=range(10),
)
def test_a_file_that_is_no_table_is_refused_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content))


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


def test_faults_name_the_line_in_the_file(save):
    table = read(save('Title\n\nname,day_ahead,periodo\n"two\nlines",abc,1\n\nb,,2\nc,n/a,3\nd,inf\n'))
    problems = Problems("test")
    assert np.isnan(table.numbers("day_ahead", problems)).all()
    assert not table.require(["name", "period"], problems)
    assert problems.messages == [
        "table.csv, line 4: day_ahead is 'abc', not a number",
        "table.csv, line 7: day_ahead is empty",
        "table.csv, line 8: day_ahead is 'n/a', not a number",
        "table.csv, line 9: day_ahead is 'inf', not a number",
        "table.csv has no column period; is it 'periodo'?",
    ]
    table.numbers("day_ahead", lenient := Problems("test"), allow_empty=True)
    assert lenient.messages == [problems.messages[0], problems.messages[3]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a,b\n1.234,7\n", 1.234),
        ("a;b\n1.234;0.5\n", 1.234),
        ("a;b\n1.234;0,5\n", 1234),
        ("a;b\n1,234;0,5\n", 1.234),
        ('a,b\n"1,234",0.5\n', 1234),
        ("a;b\n1,234;0.5\n2,5;0.5\n", 1.234),
        ("a;b\n1.234;7\n", None),
        ('a,b\n"1,234",7\n', None),
        ("a;b;c\n1,234;0.5;0,5\n", None),
    ],
)
def test_an_ambiguous_number_follows_its_column_then_its_table_or_is_refused(save, text, value):
    problems = Problems("test")
    first = read_table(save(text)).numbers("a", problems)[0]
    if value is None:
        assert "could be 1.234 or 1234" in problems.messages[0]
    else:
        assert (first, problems.messages) == (value, [])


def test_sizes_past_the_limits_are_refused_before_parsing(save, monkeypatch):
    huge = save("")
    with huge.open("wb") as stream:
        stream.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 250 MB"):
        read(huge)
    with pytest.raises(InputError, match="limit of 100,000 columns"):
        read(save("a," * 100_001 + "\n1\n"))

    monkeypatch.setattr(dialect, "MAX_CELLS", 8)
    for content in (CLEAN + "x,1,3\n", workbook(data=[*ROWS, ["x", 1, 3]])):
        with pytest.raises(InputError, match="limit of 8 cells"):
            read(save(content))

    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10**6)
    with zipfile.ZipFile(huge, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacked, is larger than the limit"):
        read(huge)


def test_text_that_a_spreadsheet_would_run_is_escaped_and_numbers_are_not(tmp_path):
    frame = pd.DataFrame(
        {"=name": ["=1+1", "@x", "-5", "'+a"], "x": [-1.5, 2, np.nan, 3], "y": [-1, "-a", 0, 0]}
    )
    write_table(frame, path := tmp_path / "out.csv")
    assert path.read_text() == "'=name,x,y\n'=1+1,-1.5,-1\n'@x,2.0,'-a\n-5,,0\n''+a,3.0,0\n"
    assert frame["=name"][0] == "=1+1"
    assert read_table(path, ["x"]).text("=name").tolist() == ["=1+1", "@x", "-5", "'+a"]


@given(
    st.lists(
        st.tuples(
            st.text("=+-@'\",;|\t\n #`aé01.", max_size=6).map(str.strip),
            st.floats(allow_nan=False, allow_infinity=False)
            | st.integers(1000, 9999).map(lambda n: n / 1000),
        ),
        min_size=1,
        max_size=6,
    )
)
@settings(max_examples=50)
def test_what_is_written_reads_back_exactly(tmp_path, rows):
    write_table(pd.DataFrame(rows, columns=["name", "day_ahead"]), path := tmp_path / "out.csv")
    _, names, numbers, messages = contents(read(path))
    assert (list(zip(names, numbers, strict=True)), messages) == (rows, [])


@given(st.binary(max_size=60) | st.text(',;\t"\n\r a1.é', max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(save, content):
    try:
        table = read(save(content))
    except InputError as error:
        assert "table.csv" in str(error)
        return
    for column in table.columns:
        assert len(table.numbers(column, Problems("test"))) == len(table.times(column, Problems("test")))


def test_a_row_of_units_may_repeat_the_usual_ones_and_is_else_named(tmp_path):
    path = tmp_path / "units.csv"
    path.write_text("period;central_mwh;day_ahead;pv_cf\n;[MWh];€/MWh;-\n1;2,5;80;0,5\n")
    assert read_table(path).numbers("central_mwh", Problems("")).tolist() == [2.5]
    for row, cause in (
        (";[kWh];;", r"central_mwh in \[kWh\]"),
        (";;ct/kWh;", "day_ahead in"),
        (";;;%", "pv_cf in"),
    ):
        path.write_text(f"period;central_mwh;day_ahead;pv_cf\n{row}\n1;2,5;80;0,5\n")
        with pytest.raises(InputError, match=f"a row of units under its header, which gives {cause}"):
            read_table(path)
    assert read_table(path, converts_units=True).spelling["pv_cf"] == "pv_cf [%]"
