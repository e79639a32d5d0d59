import zipfile
from datetime import date

import openpyxl
import pytest

from lmmcli import limits
from lmmcli.errors import InputError
from lmmcli.files.readers.headers import Expected
from tests.files.samples import read_table

CURVE = "date,rate_pct\n2024-03-19,5.125\n2025-04-03,-0.5\n"
WITH_IDS = Expected(is_key=lambda name: name == "id", is_text=lambda name: name == "id")
ROWS = [["2024-03-19", "5.125"], ["2025-04-03", "-0.5"]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return read_table(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(formats=(), **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for place, number_format in formats:
                sheet[place].number_format = number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        CURVE.replace(",", "\t"),
        CURVE.replace(",", " | "),
        CURVE.replace("\n", ",\n") + ",,\n",
        "sep=:\n" + CURVE.replace(",", ":"),
        "USD curve\n\n" + CURVE,
        "USD curve, mid\n\n" + CURVE,
        "As of:,2024-03-19\n" + CURVE,
        '# a note, "unclosed\n' + CURVE + "#2026-01-01,4\n",
        "Date;Rate (%)\n19.03.2024;5,125\n03.04.2025;-0,5\n",
        '"Date", "Rate %"\n"3/19/2024", "5,125"\n\n"4/3/2025", "(0,5)"\n',
        ",date,,rate-pct\n,19/03/2024,,5.125\n,03/04/2025,,\u22120.5\n",
    ],
)
def test_one_table_saved_in_many_ways(read, text):
    table = read(text)
    assert (table.header, table.rows) == (["date", "rate_pct"], ROWS)


def test_lines_are_those_of_the_file(read):
    table = read('Title\n\nid,x\n"two\nlines",1\n\n# note\nb,2\n')
    assert (table.header_line, table.lines) == (3, [4, 8])


def test_matrix_with_an_empty_corner(read):
    table = read(";-0,75;1Yr;2 years;+25 bp\n1Y;1.234,5;#N/A;;4,5 %\n")
    assert table.header == ["", "-0.75", "1yr", "2 years", "25bp"]
    assert table.rows == [["1Y", "1234.5", None, None, "4.5%"]]


def test_one_column(read):
    table = read("Forwards\nforward\n0.04\n#N/A\n0.05\n")
    assert (table.header, table.rows) == (["forward"], [["0.04"], [None], ["0.05"]])


def test_text_columns_are_only_trimmed(read):
    table = read("ID;exercise.every\n 1,50 ;1Y\nNA;1Y\n#7;1Y\n# b;1Y\n", expected=WITH_IDS)
    assert table.header == ["id", "exercise.every"]
    assert [row[0] for row in table.rows] == ["1,50", "NA", "#7"]


def test_rows_that_look_odd_are_kept(read):
    assert read("a,b\n#N/A,1\n#REF!,2\nTotal,\n").rows == [[None, "1"], ["#REF!", "2"], ["Total", None]]
    assert read("id,type\n\na,swap\nb,cap\n", expected=WITH_IDS).header_line == 1


def test_evidence_or_a_key_settles_the_spelling(read):
    assert read('a,b\n"1,000",0.5\n').rows == [["1000", "0.5"]]
    assert read("a;b\n1.000;0,5\n").rows == [["1000", "0.5"]]
    assert read("a,b\n1.000,5\n").rows == [["1.000", "5"]]
    assert read("a;b\n1,000;03/04/2025\n", decimal="comma", date_order="mdy").rows == [["1.000", "2025-03-04"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("2024-03-19,1\n2024-03-20,2\n", ":1: .*column names"),
        ("a\n1\n2\nb,c\n3,4\n", ":2: .*column names"),
        ("a,A\n1,2\n", "repeated column name 'a'"),
        ("a,b\n1,2\n3\n", ":3: too few cells"),
        ("a,b\n1Y,4,5\n2Y,4,6\n", ":2: too many cells: '5'"),
        ('a,b\n1,"2\n3,4\n', ":2: .*close each quote"),
        ("a;b\n1Y;1,000\n", ":2: b: '1,000' can mean .*decimal: point"),
        ("a\tb\n1Y\t1.000\n", ":2: b: '1.000' can mean"),
        ("a;b\n0,5;0.5\n1,000;1\n", ":3: a: '1,000' can mean"),
        ("a,b\n03/04/2025,1\n", ":2: a: '03/04/2025' .*date_order"),
        ("a,b\n19/03/2024,1\n03/20/2024,1\n", ":3: .*order dmy"),
        ("a,b\n2024-02-30,1\n", ":2: .*impossible date"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_keys_that_do_not_fit_the_file(read):
    with pytest.raises(InputError, match="does not fit"):
        read(CURVE, decimal="comma")
    with pytest.raises(InputError, match="has no sheets"):
        read(CURVE, sheet="Curve")


def test_workbook_cells(workbook):
    rows = [["Curve"], [], ["Date", "Rate", "x"], [date(2024, 3, 19), 0.045, 1.234], ["03.04.2025", 4.5, "0,5"], [7]]
    table = read_table(workbook([("B4", "0.0%"), ("B5", '0.0"%"')], Curve=rows))
    assert (table.header, table.lines) == (["date", "rate", "x"], [4, 5, 6])
    assert table.rows == [["2024-03-19", "4.5%", "1.234"], ["2025-04-03", "4.5%", "0.5"], ["7", None, None]]


def test_choice_of_sheet(workbook):
    path = workbook(Notes=[["Read me"]], Curve=[["a"], [1]])
    assert read_table(path, sheet="curve").rows == [["1"]]
    for sheet in (None, "Vols"):
        with pytest.raises(InputError, match=r"set `sheet` to one of: .*Notes, Curve"):
            read_table(path, sheet=sheet)


def test_formulas_need_a_saved_value(workbook, tmp_path):
    path = workbook(Curve=[["a", "b"], [1, "=A2*2"]])
    with pytest.raises(InputError, match=":2: b: the formula in B2 has no saved value"):
        read_table(path)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in source.namelist():
            saved.writestr(name, source.read(name).replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>"))
    assert read_table(tmp_path / "saved.xlsx").rows == [["1", "2"]]


def test_damaged_workbook(workbook):
    path = workbook(Curve=[["a"], [1]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)


def test_limits(read, workbook, monkeypatch):
    path = workbook(Curve=[["a", "b"], *ROWS])
    monkeypatch.setattr(limits, "TABLE_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read(CURVE)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read_table(path)
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", 100)
    with pytest.raises(InputError, match="unzipped"):
        read_table(path)
