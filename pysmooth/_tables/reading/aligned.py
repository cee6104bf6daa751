"""Read columns that are lined up with spaces, where a cell may be blank or hold spaces itself."""

import csv
import io
import re
from itertools import pairwise

import numpy as np


def as_tabs(lines: list[str]) -> str:
    """Return the lines, the header first, with a tab in each gutter that runs down the table."""
    count = next((k for k in range(2, len(lines)) if not lines[k].strip()), len(lines))
    filled = np.zeros(max(map(len, lines[:count])), bool)
    for line in lines[1:count]:
        filled[: len(line)] |= np.array(list(line), str) != " "
    inked = (
        "x" if used or letter != " " else " "
        for used, letter in zip(filled, lines[0].ljust(len(filled)), strict=True)
    )
    spans = [found.span() for found in re.finditer("x+", "".join(inked))]
    whole = [bool(lines[0][a:b].strip()) and filled[a:b].any() for a, b in spans]
    # One space is no gutter if a side of it lacks a name or cells, as in "New York".
    cuts = [
        after[0]
        for (before, after), both in zip(pairwise(spans), pairwise(whole), strict=True)
        if after[0] - before[1] > 1 or all(both)
    ]
    rows = [[line[a:b].strip() for a, b in pairwise([0, *cuts, None])] for line in lines[:count]]
    csv.writer(out := io.StringIO(), delimiter="\t").writerows(rows + [re.split(r"  +", line.strip()) for line in lines[count:]])
    return out.getvalue()
