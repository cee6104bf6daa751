import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysmooth as ps
from pysmooth._design.formula import Formula, TermSpec, parse


def test_every_kind_of_term():
    formula = parse("`my y` ~ 0 + s(a.b, k=8, basis='fourier') + s(é, lambda) + s + C(`c-1`)")
    terms = (
        TermSpec("s", ("a.b",), {"k": 8, "basis": "fourier"}),
        TermSpec("s", ("é", "lambda")),
        TermSpec("", ("s",)),
        TermSpec("C", ("c-1",)),
    )
    assert formula == Formula("my y", terms, level=False) == parse(str(formula))


@pytest.mark.parametrize(
    ("text", "level"),
    [("y~x", True), ("y ~ 1 + x", True), ("y ~ x - 1", False), ("y ~ x + 0", False)],
)
def test_the_level(text, level):
    assert parse(text).level is level


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(x)", "plain column"),
        ("y", "expected '~'"),
        ("y ~", "expected a term"),
        ("y ~ 0", "no terms"),
        ("y ~ s(x", "expected '\\)'"),
        ("y ~ x * w", "use a surface"),
        ("y ~ x - w", "only drops the level"),
        ("y ~ log(x)", "add the column"),
        ("y ~ s(x) + s(x)", "appears twice"),
        ("y ~ s(x, x)", "appears twice"),
        ("y ~ g + C(g)", "both bare and in C"),
        ("y ~ s(x) + C(x)", "both smoothed and a factor"),
        ("y ~ s(y)", "is the response"),
        ("y ~ s(x, bassis='a')", "Did you mean 'basis'"),
        ("y ~ s(x, basis='furier')", "Did you mean 'fourier'"),
        ("y ~ s(x, spacing='odd')", "no spacing"),
        ("y ~ s(x, k=2.5)", "whole number"),
        ("y ~ s(x, k=3)", "at least 4"),
        ("y ~ s(x, k=5, basis='fourier')", "must be even"),
        ("y ~ s(x, w, basis='bspline')", "'thinplate' or 'gaussian'"),
        ("y ~ s(x, w, period=1)", "one covariate"),
        ("y ~ s(x, period=1, basis='truncated')", "no cyclic basis"),
        ("y ~ __import__('os').system('true')", "is not a term"),
        (None, "A formula is text"),
    ],
)
def test_errors_name_the_cause(table, text, message):
    with pytest.raises(ps.FormulaError, match=message):
        ps.Model(text, table, "hsc")


WORDS = (
    "y x w g s C ( ) , + - ~ = k period basis spacing 0 1 8 1e999 .5 ` 'fourier' gaussian quantile"
)
TERMS = ["x", "g", "C(w)", "s(g)", "s(x, w, k=5)", "s(w, period=2)", "s(x, k=99999)", "0", "1"]


@settings(max_examples=400)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from(WORDS.split()), max_size=12).map(lambda w: "y ~ " + " ".join(w))
    | st.lists(st.sampled_from(TERMS), max_size=4).map(lambda w: "y ~ " + " + ".join(w))
)
def test_any_text_gives_a_model_or_our_own_error(table, text):
    with contextlib.suppress(ps.InputError):
        assert ps.Model(text, table, "hsc").design_matrix().shape[0] == len(table)
