"""The code in the README, the docs and the docstrings runs, and the pages hold together."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pysmooth as ps
from pysmooth._base import limits
from pysmooth._problem.capabilities import FITTERS, TAKEN_BY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


# As an error, a held-out row past the edge would make a search score NaN, and carry on.
@pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning", "error:Scoring failed")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if CODE.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in CODE.findall(page.read_text()):
        exec(compile(block, str(page), "exec"), names)
    plt.close("all")


def test_docstring_examples():
    for public in ps.Model, ps.fit:
        failed, attempted = doctest.testmod(inspect.getmodule(public))
        assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    classes = ps.Model, ps.Fit, ps.Stack, ps.Predictive, ps.Copula, ps.Scores
    members = [(name, member) for each in classes for name, member in inspect.getmembers(each)]
    for name, member in members + [(name, getattr(ps, name)) for name in ps.__all__]:
        if not name.startswith("_"):
            assert re.search(rf"[`.]{name}\b", text), name
            assert member is None or member.__doc__, name  # None is a field's default


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs" / "limits.md").read_text()
    for name, value in limits.LIMITS.items():
        assert f"| {name} | {value:,} |" in text


def test_the_table_of_what_each_engine_takes_is_the_packages():
    rows = [
        f"| {need} | {' | '.join('yes' if each in able else 'no' for each in FITTERS)} |"
        for need, able in TAKEN_BY.items()
    ]
    heading = " | ".join(f"{each.engine.title()}, {each.copula.upper()}" for each in FITTERS)
    text = (ROOT / "docs" / "model.md").read_text()
    assert f"| The model has | {heading} |" in text and "\n".join(rows) in text
