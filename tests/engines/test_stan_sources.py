"""The Stan programs work alone, and take what they share from one source."""

import re
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "stan"
PROGRAMS = {path.name: path.read_text() for path in FOLDER.glob("*.stan")}
assembled = runpy.run_path(str(FOLDER / "assemble.py"))["assembled"]


@pytest.mark.parametrize("name", sorted(PROGRAMS))
def test_the_copies_are_up_to_date(name):
    text = PROGRAMS[name]
    assert assembled(text) == text, "run python stan/assemble.py"
    assert assembled(text.replace("return found;", "return 0;")) == text
    assert "// begin copy" in text and "#include" not in text


def test_no_function_is_written_twice_outside_the_copies():
    names = []
    for text in PROGRAMS.values():
        functions = text[: text.index("\ndata {")]
        own = re.sub(r"// begin copy.*?// end copy", "", functions, flags=re.DOTALL)
        names += re.findall(r"^  \w+ (\w+)\(", own, re.MULTILINE)
    assert names and len(set(names)) == len(names)
