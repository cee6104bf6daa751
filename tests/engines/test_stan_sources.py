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
    assert ("// begin copy" in text) != ("short" in name) and "#include" not in text


def test_no_function_is_written_twice_outside_the_copies():
    names = []
    for text in PROGRAMS.values():
        functions = text[: text.index("\ndata {")]
        own = re.sub(r"// begin copy.*?// end copy", "", functions, flags=re.DOTALL)
        names += re.findall(r"^  \w+ (\w+)\(", own, re.MULTILINE)
    assert names and len(set(names)) == len(names)


@pytest.mark.parametrize("copula", ["psc", "hsc"])
@pytest.mark.parametrize("form", ["", "_extended", "_short"])
def test_the_model_block_states_the_papers_model(copula, form):
    block = re.search(r"^model {.*?^}", PROGRAMS[f"{copula}{form}.stan"], re.M | re.S)[0]
    assert re.search(r"beta(_l)? ~ ", block) and "vector[n] s = " in block
    assert "s .* (B * beta)" in block and re.search(r"z(\[exact\])? ~ normal\(", block)
