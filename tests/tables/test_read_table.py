"""Files as people save them give the clean file's values, or a message that names the way out."""

import argparse
import codecs
import sys
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pysmooth._base.errors import InputError, PysmoothWarning
from pysmooth._tables.cells.spelling import ReadOptions, Spelling
from pysmooth._tables.reading import table
from pysmooth.cli.reading_flags import add_read_flags, read_options

CLEAN = "y,city,day\n1234.5,Zürich,2024-01-31\n-0.25,São Paulo,\n,,2024-02-01\n"
KINDS = {"y": "number", "city": "auto", "day": "auto"}
EXPECTED = pd.DataFrame(
    {
        "y": [1234.5, -0.25, np.nan],
        "city": pd.Series(["Zürich", "São Paulo", None], dtype=object),
        "day": np.array(["2024-01-31", "NaT", "2024-02-01"], dtype="datetime64[us]"),
    }
)


def read_table(path, kinds, options=None, **more):
    """Give labels as plain text, so that tables compare whatever the order of their levels."""
    found = table.read_table(path, kinds, Spelling(options or ReadOptions()), **more)
    labels = {name: found[name].astype(object) for name in found.select_dtypes("category")}
    return found.assign(**{name: each.where(each.notna(), None) for name, each in labels.items()})


@pytest.fixture
def read(tmp_path):
    def read(content, kinds=KINDS, optional=(), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, kinds, ReadOptions(**options), optional=optional)

    return read


@pytest.fixture
def column(read):
    """Read cells given as "a|b|c" from a file that has one more column."""

    def column(cells, kind="auto", sep=",", **options):
        text = f"x{sep}id\n" + "".join(f'"{cell}"{sep}a\n' for cell in cells.split("|"))
        values = read(text, {"x": kind}, **options)["x"]
        return [None if pd.isna(value) else value for value in values]

    return column


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in ("\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,\n", ",\n")),
        *(top + CLEAN for top in ("sep=,\n", "City\n\n", '"Sales" by city; 2024\n', "# ")),
        CLEAN.replace("y,city,day", " Y ,CITY\u00a0,Day"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("Zürich", '"Zürich" '),
        CLEAN.replace("Paulo,", "Paulo"),
        f"```\n{CLEAN}y,city,day\n# a remark\n```\n\x1a",
        "y;city;day\n1.234,50;Zürich;31.01.2024\n−0,25;São Paulo;-\n#N/A;NA;1.2.24\n",
    ],
)
def test_variants_of_a_file_give_the_same_table(read, content):
    assert_frame_equal(read(content), EXPECTED)


def test_a_guessed_code_page_is_reported_only_where_it_matters(read):
    data = CLEAN.encode("cp1252")
    with pytest.warns(PysmoothWarning, match="'Zürich' in line 2.*--encoding"):
        assert_frame_equal(read(data), EXPECTED)
    assert_frame_equal(read(data, encoding="cp1252"), EXPECTED)
    assert_frame_equal(read(data, {"y": "number"}), EXPECTED[["y"]])


def test_a_wanted_name_reveals_the_code_page(read):
    assert read("цена;x\n1,5;2\n".encode("cp1251"), {"цена": "number"})["цена"][0] == 1.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("y,city,day\n", "no rows"),
        (CLEAN.replace("city", "citty"), "no column 'city'. Did you mean 'citty'"),
        (CLEAN.replace("y,city", "Y,Y ,city"), "Columns 1 and 2 are both named 'y'"),
        (CLEAN.replace("1234.5", "1,234.5"), "Line 2 has 4 cells"),
        (CLEAN.replace("São", '"São'), "Line 3 opens a quote"),
        ('\n\ny,city,day\n1,"a\nb",\n\noops,c,\n', "'oops' in line 7"),
        ("y,city,day\n1,Москва,\n".encode("cp1251"), "line 2.*--encoding"),
        (CLEAN.encode() + b"1,\xe9,\n", "Line 5 is not valid UTF-8"),
        (codecs.BOM_UTF16_LE + b"y", "not valid utf-16"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03\x04\x05\x06", "damaged"),
        (b"\xd0\xcf\x11\xe0", "damaged"),
        (b"PK\x03\x04cut", "damaged"),
        (b"PAR1\x15cut", "damaged|needs pyarrow"),
    ],
)
def test_bad_files_are_refused_in_one_line(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("1.234|2.345", {}, [1.234, 2.345]),
        ("1.234|2.345", {"sep": "\t"}, [1.234, 2.345]),
        ("1.234|2.345", {"sep": ";", "decimal": ","}, [1234, 2345]),
        ("1,234|0,5", {}, [1.234, 0.5]),
        ("1,234|1,234,567|12,34,567", {}, [1234, 1234567, 1234567]),
        ("1\u202f234,5|1’000|1,5E-03", {}, [1234.5, 1000, 0.0015]),
        ("$1,200.50|-$3|($4.00)|5-|'6", {}, [1200.5, -3, -4, -5, 6]),
        ("1|NA|None|-|.|#DIV/0!", {}, [1, *[None] * 5]),
        ("1|-999.0|Refused", {"missing": ("-999", "refused")}, [1, None, None]),
        ("0.1234567890123456789", {}, [0.1234567890123456789]),
        ("1,5|-9,9|NA|", {"missing": ("-9,9",)}, [1.5, None, None, None]),
        ("TRUE|false|None", {}, ["True", "False", None]),
        ("low| high |Na|none|NA", {}, ["low", "high", "Na", "none", None]),
        ("1st|2nd|3rd", {}, ["1st", "2nd", "3rd"]),
        ("+|-", {}, ["+", "-"]),
        ("EU|NA", {"not_missing": ("NA",)}, ["EU", "NA"]),
        ("EU|NA", {"missing": ("NA",)}, ["EU", None]),
        ("1|1.0|2.50|007|1,2|x", {"kind": "factor"}, ["1", "1", "2.5", "007", "1,2", "x"]),
        ("1,0|2,5", {"kind": "factor", "sep": ";"}, ["1", "2.5"]),
        ("1.1|1.10", {"kind": "factor"}, ["1.1", "1.10"]),
    ],
)
def test_cells(column, cells, options, expected):
    assert column(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("01/02/2024|13/02/2024", {}, "2024-02-01"),
        ("1/2/24 1:30 PM|2/13/24", {}, "2024-01-02 13:30"),
        ("01/02/2024 12:05:01 am", {"date_order": "dmy"}, "2024-02-01 00:05:01"),
        ("2024/2/1", {}, "2024-02-01"),
        ("2024-02", {}, "2024-02-01"),
        ("01-Feb-24", {}, "2024-02-01"),
        ("Thursday, February 1st, 2024", {}, "2024-02-01"),
        ("Feb 2024", {}, "2024-02-01"),
        ("20240201", {"kind": "time"}, "2024-02-01"),
        ("2024-02-01T10:00:00.5+0200|2024-02-01 10:00 UTC", {}, "2024-02-01 08:00:00.5Z"),
    ],
)
def test_dates(column, cells, options, expected):
    assert column(cells, **options)[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("1,234|987", {}, "'1,234' in line 2.*--decimal"),
        ("1.234|2.345", {"sep": ";"}, "--decimal"),
        ("1.234|987", {"sep": "\t"}, "--decimal"),
        ("1.5|2.5|3,5", {}, "'3,5' in line 4.*one decimal mark"),
        ("1|2|oops", {}, r"'oops' in line 4.*--missing.*C\(x\)"),
        ("lost|lost|lost|lost|1|2", {}, "'lost' in line 2"),
        ("12%|15%", {}, "Remove any unit"),
        ("12 kg|15 kg", {}, "Remove any unit"),
        ("$1|€2", {}, "'€2' in line 3"),
        ("1|10²", {}, "not a number"),
        ("1|inf", {}, "not a number"),
        ("1.5|inf", {}, "not a number"),
        ("1.5|1_0", {}, "not a number"),
        ("a|b", {"kind": "number"}, "not a number"),
        ("2024-01-02", {"kind": "numeric"}, "not a number"),
        ("45000", {"kind": "time"}, "not a date"),
        ("01/02/2024|03/04/2024", {}, "2024-02-01 or 2024-01-02.*--date-order"),
        ("13/02/2024|02/13/2024", {}, "line 3, which is not a date"),
        ("2024-02-30|2024-02-01", {}, "line 2, which is not a date"),
        ("soon|2024-02-01|2024-02-02", {}, "'soon' in line 2, which is not a date"),
        ("3. März 2024", {}, "not a date"),
        ("2024-02-01T10:00Z|2024-02-01T11:00", {}, "line 3 with no time zone"),
        ("EU|NA", {}, "--missing NA or --not-missing NA"),
    ],
)
def test_doubtful_cells_are_refused(column, cells, options, message):
    with pytest.raises(InputError, match=message):
        column(cells, **options)


def test_another_column_settles_the_decimal_mark(read):
    assert read("x;z\n1.234;0,5\n", {"x": "auto"})["x"][0] == 1234
    assert read('x,z\n"1,234",0.5\n', {"x": "auto"})["x"][0] == 1234


@pytest.mark.parametrize(
    ("text", "message", "last"),
    [
        ("date\nMild\nNone\n", "--missing None", "None"),
        ("date\n45293\n", "count of days", 45293),
    ],
)
def test_suspect_cells_are_kept_with_a_warning(read, text, message, last):
    with pytest.warns(PysmoothWarning, match=message):
        assert read(text, {"date": "auto"})["date"].iloc[-1] == last


def test_one_column_keeps_decimal_commas_and_quoted_gaps(read):
    np.testing.assert_equal(read('x\n1,5\n""\n\n2\n', {"x": "auto"})["x"].array, [1.5, np.nan, 2])


def test_exact_names_come_first_and_optional_ones_stay_text(read):
    table = read("x,X,id\n1,2,007\n3,4,NA\n", {"X": "auto"}, optional=["ID", "absent"])
    assert table.to_dict("list") == {"X": [2, 4], "ID": ["007", "NA"]}


def test_flags_reach_the_reader(tmp_path):
    parser = argparse.ArgumentParser()
    add_read_flags(parser)
    assert read_options(parser.parse_args([])) == ReadOptions()
    flags = ["--delimiter", "space", "--decimal", "comma", "--header-row", "3", "--missing=-9"]
    (tmp_path / "t").write_text("x y\n\n# x y\n1.234  2\n-9 3\n")
    table = read_table(tmp_path / "t", {"x": "auto"}, read_options(parser.parse_args(flags)))
    np.testing.assert_equal(table["x"].to_numpy(), [1234, np.nan])


@pytest.mark.parametrize("field", ["encoding", "delimiter", "decimal", "date_order", "header_row"])
def test_a_bad_option_names_its_flag(field):
    with pytest.raises(InputError, match="--" + field.replace("_", "-")):
        ReadOptions(**{field: "nonsense"})


@pytest.mark.parametrize("kind", ["auto", "factor"])
def test_all_formats_agree(tmp_path, kind):
    pytest.importorskip("openpyxl")
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {
            "real": [1.0, 2.5, None, None],
            "whole": [1, 2, None, 3],
            "flag": [True, False, None, None],
            "day": [date(2024, 1, 2), None, None, date(2024, 3, 4)],
            "time": [datetime(2024, 1, 2, 3, 4), datetime(2024, 1, 3), None, None],
            "label": pd.Categorical(["e\u0301 ", "b", None, None]),
        }
    )
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_csv(tmp_path / "t.tsv", index=False, sep="\t", decimal=",")
    frame.to_excel(tmp_path / "t.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "t.parquet")
    first, *others = (read_table(path, dict.fromkeys(frame, kind)) for path in tmp_path.iterdir())
    for other in others:
        assert_frame_equal(other, first)
    assert list(first["label"]) == ["é", "b", None]
    assert list(first["flag"]) == ["True", "False", None]
    assert list(first["whole"]) == ([1, 2, 3] if kind == "auto" else ["1", "2", "3"])


def test_the_sheet_is_found_by_its_columns(workbook):
    path = workbook(Notes=[["About"]], A=[["x", "y"], [1.234, 1], ["2,5", 2]], B=[["x"], [7]])
    assert list(read_table(path, {"x": "auto", "y": "auto"})["x"]) == [1.234, 2.5]
    with pytest.raises(InputError, match="'A', 'B'.*--sheet"):
        read_table(path, {"x": "auto"})
    for sheet in ("b", "4"):
        assert list(read_table(path, {"x": "auto"}, ReadOptions(sheet=sheet))["x"]) == [7]


def test_a_formula_with_no_result_is_not_taken_for_missing(workbook):
    with pytest.raises(InputError, match="its formulas have no results"):
        read_table(workbook(A=[["x", "y"], ["=B2*2", 1]]), {"x": "auto"})


def test_a_missing_library_or_file_is_named(read, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"needs python_calamine.*\[cli\]"):
        read(b"\xd0\xcf\x11\xe0")
    with pytest.raises(InputError, match="Cannot read.*absent.csv"):
        read_table(tmp_path / "absent.csv", KINDS)


def test_day_counts_are_named_where_dates_are_needed(read):
    with pytest.raises(InputError, match="count of days"):
        read("sold\n45294\n", {"sold": "time"})
