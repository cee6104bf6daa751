"""Copy the pieces in shared/ into the programs, so that each program works alone.

Edit shared/, never the copies, and then run: python stan/assemble.py
"""

import re
import textwrap
from pathlib import Path

FOLDER = Path(__file__).parent
_COPY = re.compile(
    r"(^( +)// begin copy of (\S+)\n).*?(^ +// end copy\n)", re.MULTILINE | re.DOTALL
)


def assembled(program: str) -> str:
    """Return a program's text with every marked copy made afresh."""

    def copy(found: re.Match[str]) -> str:
        begin, indent, source, end = found.groups()
        return begin + textwrap.indent((FOLDER / source).read_text(encoding="utf-8"), indent) + end

    return _COPY.sub(copy, program)


if __name__ == "__main__":
    for path in FOLDER.glob("*.stan"):
        path.write_text(assembled(path.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
