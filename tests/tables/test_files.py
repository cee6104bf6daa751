"""Layouts, formats and surroundings of a table: each file gives the values of its clean twin."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import pysmooth as ps
from pysmooth._base import limits
from pysmooth._tables.cells.spelling import ReadOptions, Spelling
from pysmooth._tables.reading import delimited
from pysmooth._tables.reading.table import read_table

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(0, 10, 40).round(2),
        "g": RNG.choice(["north", "south"], 40),
        "y": RNG.integers(1, 900, 40).astype(float),
    }
)
TOWNS = DATA.assign(g=DATA["g"].map({"north": "New York", "south": "Ur"}))
GAPS = TOWNS.assign(x=DATA["x"].where(DATA.index != 3))
TOTAL = f"{DATA.x.sum():.2f},Total,{DATA.y.sum():.0f}\n"


def csv(data=DATA, **options):
    return data.to_csv(**{"index": False} | options)


def as_r(data=DATA, **options):
    return csv(data.set_axis(map(str, data.index + 1)), index=True, index_label=False, **options)


def framed(edge, rule, end=""):
    head, *rows = (edge + line.replace(",", " | ") + edge for line in csv(TOWNS).splitlines())
    return "\n".join([rule * bool(end.startswith("+")), head, rule, *rows, end, ""])


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.fixture(params=["short", "long"])
def read(tmp_path, monkeypatch, request):
    if request.param == "long":  # pandas takes over past the rows that are sampled
        monkeypatch.setattr(delimited, "SEARCHED_ROWS", 10)

    def read(content, kinds=None, after=None, **options):
        path = content if hasattr(content, "exists") else tmp_path / "table"
        if path is not content:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        spelling = Spelling(ReadOptions(**options))
        if after:
            spelling.fitted = after
        table = read_table(path, kinds or dict.fromkeys(DATA, "auto"), spelling)
        read.conventions = spelling.found
        return table

    return read


def assert_same(found, expected=DATA):
    assert_frame_equal(
        found.astype({"g": object}), expected.astype({"g": object}), check_column_type=False
    )


LAYOUTS = {
    "write.table": (as_r(TOWNS, sep=" ", quoting=2), TOWNS),
    "write.table, unquoted": (as_r(sep=" "), DATA),
    "row names and tabs": (as_r(DATA[::-1], sep="\t"), DATA[::-1].reset_index(drop=True)),
    "row names and an empty last column": (as_r(DATA.assign(z=np.nan), quoting=2), DATA),
    "write.csv": (csv(index=True), DATA),
    "aligned": (DATA.to_string(index=False), DATA),
    "aligned, with an index": (DATA.to_string(), DATA),
    "aligned, with spaces in cells": (TOWNS.to_string(index=False), TOWNS),
    "aligned, with a blank": (GAPS.to_string(na_rep=""), GAPS),
    "numpy": ("# made for x and y\n# " + csv(sep=" "), DATA),
    "a header in a comment": ("#a remark\n#" + csv(), DATA),
    "psql": (framed(" ", "----+---+---", "(40 rows)\n"), TOWNS),
    "mysql": (framed("|", "+---+---+", "+---+---+\n40 rows in set (0.00 sec)"), TOWNS),
    "markdown": (framed("|", "|---:|:---|---|"), TOWNS),
    "sqlite": (TOWNS.to_string(index=False).replace("\n", "\n---- -------- -----\n", 1), TOWNS),
    "duckdb": (framed("│", "│ double │ varchar │ int32 │\n├───┼───┤").replace("|", "│"), TOWNS),
    "remarks under a comment": ("# x g y\n# in m, and in kg\n" + csv(sep=" ", header=False), DATA),
    "a gap between rows": (csv(DATA[:20]) + "\n" + csv(DATA[20:], header=False), DATA),
    "gzip": (gzip.compress(csv().encode()), DATA),
    "bzip2": (bz2.compress(csv().encode()), DATA),
    "xz": (lzma.compress(csv().encode()), DATA),
    "zip": (zipped(**{"a/t.csv": csv(), "__MACOSX/a/._t.csv": "?"}), DATA),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    content, expected = LAYOUTS[name]
    assert_same(read(content), expected)


@pytest.mark.parametrize(
    "notes",
    [
        "\nSource: a survey of 2023\nFigures are provisional\n",
        "Source: a survey\n",
        "These figures are provisional and may change\n",
        "(40 rows)\n",
        ",,\n* provisional,,\n",
        "\nSources: ONS, Eurostat, the bank, and others, 2023\n",
    ],
)
@pytest.mark.parametrize("order", ["xgy", "gxy"])
def test_notes_are_left_out(read, notes, order):
    with pytest.warns(ps.PysmoothWarning, match="notes under the table, from line 4[23]"):
        assert_same(read(csv(DATA[list(order)]) + notes))


@pytest.mark.parametrize(
    "content",
    [
        csv() + TOTAL,
        csv() + "\n" + TOTAL,
        csv() + TOTAL.replace("Total", ""),
        (csv() + TOTAL.replace("Total", "")).replace(",", ";").replace(".", ","),
        csv() + TOTAL.replace("Total", "Both regions"),
        csv() + ",Grand total:,\n",
        csv() + TOTAL + "4.9,Average,450\n",
        csv().replace("\n", "\n" + TOTAL, 1),
        csv(DATA[:20])
        + f",first total,{DATA.y[:20].sum()}\n"
        + csv(DATA[20:], header=False)
        + TOTAL,
    ],
    ids=range(9),
)
def test_totals_are_left_out(read, content):
    with pytest.warns(ps.PysmoothWarning, match="row of totals"):
        assert_same(read(content))


def test_rows_that_only_look_like_totals_or_notes_stay(read):
    assert len(read(csv() + "3.5,Total,7\n", not_missing=("Total",))) == 41
    assert len(read(csv() + "3.5,Total,7\n1.5,Total,9\n")) == 42
    assert len(read(csv() + "3.5,Total knee,7\n")) == 41
    assert len(read(csv(DATA[list("gxy")]) + "north,,\nNA,NA,NA\n")) == 42
    assert len(read("x,y\n1.5,2\nNA,NA\n\n2,3\n", {"x": "auto"})) == 3


@pytest.mark.parametrize(
    "second",
    [
        "\nBy size\nlow,label,count\n100,north,900\n",
        "\nlow,label,count,share\n1,north,9,0.5\n",
        "\n2021,,2022\n1,north,2\n",
        "\nLast year\n" + csv(),
    ],
)
def test_a_second_table_is_refused(read, second):
    with pytest.raises(ps.InputError, match="Line 4[34] starts another table"):
        read(csv() + second)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("one")
    for i, row in enumerate([list(DATA), *DATA.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    book.save(path)


WRITERS = {
    "xls": write_xls,
    "ods": lambda path: DATA.to_excel(path, index=False),
    "dta": lambda path: DATA.to_stata(path, write_index=False),
    "118.dta": lambda path: DATA.astype({"g": "category"}).to_stata(path, version=118),
    "sav": lambda path: pyreadstat.write_sav(DATA.astype({"g": object}), str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(read, tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"t.{suffix}")
    assert_same(read(path))
    assert_same(read(gzip.compress(path.read_bytes())))
    with pytest.raises(ps.InputError, match="damaged"):
        read(path.read_bytes()[:300])


def test_coded_columns_are_factors_in_their_order(read, tmp_path):
    codes, names = DATA.index % 3, {0: "low", 1: "mid", 2: "high"}
    data = DATA.assign(
        code=pd.Categorical(codes), g=pd.Categorical.from_codes(codes, names.values(), True)
    )
    data.to_parquet(tmp_path / "t.parquet")
    pyreadstat.write_sav(
        DATA.assign(g=codes), str(tmp_path / "t.sav"), variable_value_labels={"g": names}
    )
    for name in "t.parquet", "t.sav":
        assert list(read(tmp_path / name)["g"].cat.categories) == list(names.values())
    assert list(read(tmp_path / "t.parquet", {"code": "auto"})["code"][:2]) == ["0", "1"]
    assert list(read(tmp_path / "t.sav", {"g": "number"})["g"][:2]) == [0, 1]


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        (limits.ROWS, csv().encode()),
        (limits.UNPACKED, gzip.compress(csv().encode())),
        (limits.UNPACKED, zipped(t=csv())),
    ],
    ids=["rows", "gzip", "zip"],
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setitem(limits.LIMITS, limit, 39)
    with pytest.raises(ps.LimitError, match=limit):
        read(content)


@pytest.mark.parametrize("version", [114, 117, 118, 119, "sav"])
@pytest.mark.parametrize("order", "<>")
def test_a_typed_file_is_refused_by_its_header(read, monkeypatch, tmp_path, version, order):
    path = tmp_path / "long"
    if version == "sav":
        pyreadstat.write_sav(DATA, str(path))
    else:
        DATA.to_stata(path, version=version, byteorder=order, write_index=False)
    monkeypatch.setitem(limits.LIMITS, limits.ROWS, 40)
    assert_same(read(path))
    monkeypatch.setitem(limits.LIMITS, limits.ROWS, 39)
    with pytest.raises(ps.LimitError, match="needs 40"):  # with its rows cut off, it is unreadable
        read(path.read_bytes()[:-500])


def test_a_stray_cell_far_from_a_sheets_table_takes_no_memory(read, tmp_path):
    DATA.to_excel(path := tmp_path / "book.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(path)
    assert_same(read(path))
    book.active["XFD1048576"] = "oops"
    book.save(path)
    with pytest.raises(ps.LimitError, match="17,179,869,184. Delete any stray cells"):
        read(path)


def test_only_rows_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, limits.ROWS, 40)
    assert len(read(csv(DATA.assign(note="a\nb")).replace("\n", "\r\n\r\n"))) == 40


@pytest.mark.parametrize(
    ("first", "options", "then", "expected"),
    [
        ('"1,200"\n"3,400"', {"decimal": "."}, '"1,200"', 1200),
        ('"1.200,5"\n"3,4"', {}, "1.200", 1200),
        ("02/13/2024", {}, "01/02/2024", pd.Timestamp("2024-01-02")),
        ("1 Jan 25\n1 Jan 26", {}, "1 Jan 45", pd.Timestamp("2045-01-01")),
        ("1 Jan 40\n1 Jan 60", {}, "1 Jan 25", pd.Timestamp("1925-01-01")),
        ("3\n-9", {"missing": ("-9",)}, "-9", np.nan),
    ],
)
def test_new_rows_are_read_as_the_first_were(read, first, options, then, expected):
    def file(cells):
        return "g,x\n" + "".join(f"a,{cell}\n" for cell in cells.split("\n"))

    read(file(first), {"x": "auto"}, **options)
    found = read(file(then), {"x": "auto"}, read.conventions)["x"][0]
    assert found == expected or pd.isna(found) and pd.isna(expected)


def test_a_file_that_contradicts_the_fit_is_refused(read):
    read("g,x\na,1.5\n", {"x": "auto"})
    with pytest.raises(ps.InputError, match="--decimal"):
        read("z;x\n0,5;1,200\n", {"x": "auto"}, read.conventions)


@pytest.mark.parametrize(
    "text",
    [
        "Apr-05",
        "April 2005",
        "Apr2005",
        "2005 Apr",
        "04/2005",
        "4-2005",
        "2005M04",
        "2005m4",
        "2005 Q2",
        "2005-Q2",
        "Q2 2005",
        "Q2-05",
        "2Q05",
        "2005年4月",
    ],
)
def test_months_and_quarters(read, text):
    assert read(f"g,x\na,{text}\n", {"x": "auto"})["x"][0] == pd.Timestamp("2005-04-01")


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("x", range(1930, 2006)),
        ("x", range(1945, 1969)),
        ("x", [1970, 2024]),
        ("dob", [1931, 1933]),
    ],
)
def test_years_of_two_digits_form_one_run_in_the_past(read, name, years):
    text = f"g,{name}\n" + "".join(f"a,13/01/{year % 100:02}\n" for year in years)
    assert list(read(text, {name: "auto"})[name].dt.year) == list(years)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Asia/Kolkata"])
def test_times_with_offsets_keep_their_clock(read, zone):
    times = pd.date_range("2023-01-01", periods=400, freq="23h", tz=zone)
    found = read(csv(pd.DataFrame({"g": "a", "x": times})), {"x": "auto"})["x"]
    assert (found == times).all() and (found.dt.hour == times.hour).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("oops,north,1", "'oops' in line 32"),
        ("1,north,2,3", "Line 32 has 4 cells"),
        ('1,"north,2\n1,"south,2', "Line 32 opens a quote"),
        ("inf,north,1", "not a number"),
    ],
)
def test_a_fault_far_down_is_found(read, row, message):
    with pytest.raises(ps.InputError, match=message):
        read(csv(DATA[:30]) + row + "\n" + csv(DATA[30:], header=False))


def test_every_digit_and_gap_is_kept(read):
    data = DATA.assign(x=RNG.normal(size=40) * 1e-9, g=pd.date_range("2024", periods=40, unit="us"))
    data.loc[30] = None
    found = read(csv(data, na_rep="NA"))
    assert_frame_equal(found, data, check_exact=True, check_column_type=False)
    assert_frame_equal(
        read(csv(data.dropna())),
        data.dropna(ignore_index=True),
        check_exact=True,
        check_column_type=False,
    )


def test_row_names_or_a_trailing_delimiter_are_not_guessed(read):
    text = as_r(DATA.assign(z=np.nan))
    with pytest.raises(ps.InputError, match="delimiter at the start of the header"):
        read(text)
    assert_same(read("," + text))
    assert_same(read("id," + text.replace(",z", "")))


def test_a_header_after_a_gap_is_reported(read):
    with pytest.warns(ps.PysmoothWarning, match="header comes again in line 23"):
        assert_same(read(csv(DATA[:20]) + "\n" + csv(DATA[20:])))
