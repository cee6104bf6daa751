"""Text stays text in the CSV that we write, and numbers stay numbers."""

import csv
import io

import pandas as pd
import pytest

from pysmooth._tables.writing import write_csv


def written(table):
    stream = io.StringIO()
    write_csv(table, stream)
    return list(csv.reader(io.StringIO(stream.getvalue())))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("text", "safe"),
    [
        *((text, "'" + text) for text in ("=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "\tx")),
        ("a;=1+1", "a;'=1+1"),
        ("a\r=1+1", "a\n'=1+1"),
        *((text, text) for text in ("-1.5", "a-b", 'say "a, b"')),
    ],
)
def test_text_and_headers_cannot_be_formulas(text, safe, dtype):
    table = pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "y": [-0.5, -1e-9]})
    assert written(table) == [[safe, "y"], [safe, "-0.5"], ["", "-1e-09"]]
    assert table[text][0] == text


def test_repeated_names_and_mixed_cells():
    table = pd.DataFrame([["=a", -1], [-2, -3]], columns=["x", "x"], index=[0, 0])
    assert written(table) == [["x", "x"], ["'=a", "-1"], ["-2", "-3"]]
