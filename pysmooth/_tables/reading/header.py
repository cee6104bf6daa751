"""Find the header row and the wanted columns in it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.column import Cell, tidy, to_text

REST = "\0"
"""Among optional names, it stands for every other column."""

SEARCHED_ROWS = 200
COMMENT = re.compile(r"^\s*(?:#+|//|%)\s*(?:(?:columns|fields):\s*)?(?=.)", re.IGNORECASE)
"""NumPy and others write the header as a comment."""


class Header(NamedTuple):
    """A row that may be the header: how many wanted names it holds, its line and its cells."""

    matches: int
    line: int
    names: list[str]


def find_header(rows: dict[int, list[Cell]], wanted: Sequence[str], line: int | None) -> Header:
    """Return the row at `line`, or else the first with the most wanted names."""
    keys, candidates = {fold(name) for name in wanted}, []
    for number, cells in rows.items():
        names = [to_text(cell) for cell in cells]
        filled = sum(bool(name.strip()) for name in names)
        if filled and (number == line if line else number <= SEARCHED_ROWS):
            header = Header(len(keys & set(map(fold, names))), number, names)
            # A title may hold the very names that are wanted, but is alone or unlike the rows.
            like_next = len(rows.get(number + 1, ())) - len(names) in (-1, 0, 1)
            candidates.append((header.matches, filled > 1, like_next, -number, header))
    return max(candidates)[-1] if candidates else Header(0, line or 0, [])


def locate(header: Header, wanted: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Return the position of each wanted name, and of each optional one that is present."""
    if not header.names:
        blank = f"--header-row {header.line} is blank or past the end of the file."
        raise InputError(blank if header.line else "The file is empty.")
    positions = {}
    for name in [*wanted, *(name for name in optional if name != REST)]:
        for key in (str, tidy, fold):
            if found := [i for i, cell in enumerate(header.names) if key(cell) == key(name)]:
                break
        if len(found) > 1:
            raise InputError(
                f"Columns {found[0] + 1} and {found[1] + 1} are both named {name!r}; rename one."
            )
        if found:
            positions[name] = found[0]
        elif name in wanted:
            advice = suggest(name, [tidy(cell)[:60] for cell in header.names if cell.strip()])
            if header.line and not header.matches:
                advice += " If that is not the header, pass --header-row, --delimiter or --sheet."
            raise InputError(f"The file has no column {name!r}. {advice}")
    if REST in optional:  # a column with no name holds row labels
        rest = [tidy(cell) for i, cell in enumerate(header.names) if i not in positions.values()]
        positions |= locate(header, [name for name in rest if name], [])
        return dict(sorted(positions.items(), key=lambda item: item[1]))  # a dot keeps their order
    return positions


def fold(name: str) -> str:
    """Return what is left of a name without its case, its spacing and any comment sign."""
    return " ".join(COMMENT.sub("", unicodedata.normalize("NFKC", tidy(name))).casefold().split())
