"""Find the header row and the wanted columns in it."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._tables.reading.cells import Row, tidy, to_text

REST = "\0"
"""Among optional names, it stands for every other column."""

SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Header:
    """A row that may be the header: its line, its cells and how many wanted names it holds."""

    line: int
    names: list[str]
    matches: int

    @property
    def width(self) -> int:
        """The number of cells that are not blank."""
        return sum(bool(name.strip()) for name in self.names)


def find_header(rows: Iterable[Row], wanted: Sequence[str], line: int | None) -> Header:
    """Return the row at `line`, or else the first with the most wanted names."""
    keys = {_fold(name) for name in wanted}
    candidates = []
    for number, cells in islice(rows, line or SEARCHED_ROWS):
        names = [to_text(cell) for cell in cells]
        if line in (None, number) and any(map(str.strip, names)):
            candidates.append(Header(number, names, len(keys & set(map(_fold, names)))))
    # A title may be the very name that is wanted, but it stands alone in its row.
    return max(
        candidates,
        key=lambda header: (header.matches, header.width > 1),
        default=Header(line or 0, [], 0),
    )


def locate(header: Header, wanted: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Return the position of each wanted name, and of each optional one that is present."""
    if not header.names:
        raise InputError(
            f"--header-row {header.line} is blank or past the end of the file."
            if header.line
            else "The file is empty."
        )
    positions = {}
    for name in [*wanted, *(name for name in optional if name != REST)]:
        for key in (str, tidy, _fold):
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


def _fold(name: str) -> str:
    # NumPy and others write the header as a comment.
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().removeprefix("# ").split())
