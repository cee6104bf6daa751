"""Write CSV in which text stays text."""

import re
from typing import TextIO

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

_STARTS = "=+\\-@＝＋－＠"
# A spreadsheet that splits at semicolons or tabs starts a cell after one, inside our quotes too.
_FORMULA = re.compile(rf'(?:\A|(?<=[;\t\n]))(?=[ "]*[{_STARTS}])|\A(?=\s+[{_STARTS}]|[\t\n])')
_NUMBER = re.compile(r"-(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def write_csv(table: pd.DataFrame, stream: TextIO) -> None:
    """Write `table` without its index, with an apostrophe before text that could be a formula.

    Parameters
    ----------
    table : pandas.DataFrame
        Its numbers and dates are written as they are, as is text that is a negative number.
    stream : text file
        Where to write.
    """
    safe = table.set_axis(range(table.shape[1]), axis="columns")
    for position, dtype in enumerate(table.dtypes):
        if not is_numeric_dtype(dtype) and not is_datetime64_any_dtype(dtype):
            cells = [_as_text(cell) if isinstance(cell, str) else cell for cell in safe[position]]
            safe[position] = pd.Series(cells, index=safe.index, dtype=object)
    header = [_as_text(str(name)) for name in table.columns]
    safe.to_csv(stream, header=header, index=False, lineterminator="\n")


def _as_text(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell
    # Before Python 3.13, a lone carriage return is written unquoted and so starts a new row.
    return _FORMULA.sub("'", cell.replace("\r\n", "\n").replace("\r", "\n"))
