"""No message in the source names an argument, a flag or a call without a case that follows it."""

import ast
import re
from pathlib import Path

from advice_cases import COMMAND, ELSEWHERE, PYTHON

import pysmooth as ps

NAMES_CODE = re.compile(r"\w=[\w'\"{(.]|--[a-z]|\w\((?!s\))")
NO_MESSAGES = {"arguments.py", "reading_flags.py"}  # the command's help


def advice_in(source):
    """Yield the sentences, other than docstrings and patterns, that name some code."""
    nodes, skipped = list(ast.walk(ast.parse(source))), set()
    for node in nodes:
        if isinstance(node, ast.Expr):
            skipped.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).startswith("re."):
            skipped.update(ast.walk(node))
    for node in nodes:
        if node not in skipped and isinstance(node, ast.Constant | ast.JoinedStr):
            parts = getattr(node, "values", [node])
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
            if re.search(r"[A-Za-z,] [a-z-]", text) and NAMES_CODE.search(text):
                yield text


def test_every_message_that_names_code_has_a_case():
    known = [*(case[0] for case in PYTHON + COMMAND), *ELSEWHERE]
    paths = [p for p in Path(ps.__file__).parent.rglob("*.py") if p.name not in NO_MESSAGES]
    texts = [text for path in paths for text in advice_in(path.read_text(encoding="utf-8"))]
    assert len(texts) > 70
    assert [text for text in texts if not any(words in text for words in known)] == []


def test_the_search_finds_them():
    source = '''"""Use k=1."""\nraise InputError(f"No {name}. Use k=2.")\nx = "3 row(s) are here"'''
    assert list(advice_in(source)) == ["No {}. Use k=2."]
