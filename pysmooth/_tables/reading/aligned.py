"""Read columns that are lined up with spaces, where a cell may be blank or hold spaces itself."""

import csv
import io
import re
from itertools import pairwise

import numpy as np

_NUMBER = re.compile(r" *[-+\d.,eE]* *")


def as_tabs(lines: list[str]) -> str:
    """Return the lines, the header first, with a tab in each gutter that runs down the table."""
    count = next((k for k in range(2, len(lines)) if not lines[k].strip()), len(lines))
    filled = np.zeros(max(map(len, lines[:count])), bool)
    lines = ["" if line == "#" else line for line in lines]
    for line in lines[1:count]:
        filled[: len(line)] |= np.array(list(line), str) != " "
    inked = (
        "x" if used or letter != " " else " "
        for used, letter in zip(filled, lines[0].ljust(len(filled)), strict=True)
    )
    spans = [found.span() for found in re.finditer("x+", "".join(inked))]
    numeric = [all(_NUMBER.fullmatch(line[a:b]) for line in lines[1:count]) for a, b in spans]
    gutter = [True] * (len(spans) + 1)  # before each span, and after the last
    for k, (a, b) in enumerate(spans):
        # A span with no name, or no cells, is a word of a close neighbour's, as in "New York".
        if not (lines[0][a:b].strip() and filled[a:b].any()):
            left, right = (
                k > 0 and a - spans[k - 1][1] == 1,
                k + 1 < len(spans) and spans[k + 1][0] - b == 1,
            )
            if left and right:
                right = numeric[k - 1] or not numeric[k + 1]
            gutter[k + right] &= not (left or right)
    cuts = [a for (a, _), cut in zip(spans[1:], gutter[1:], strict=False) if cut]
    rows = [[line[a:b].strip() for a, b in pairwise([0, *cuts, None])] for line in lines[:count]]
    csv.writer(out := io.StringIO(), delimiter="\t").writerows(
        rows + [re.split(r"  +", line.strip()) for line in lines[count:]]
    )
    return out.getvalue()
