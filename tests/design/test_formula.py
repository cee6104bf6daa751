import contextlib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysmooth as ps
from pysmooth._design.formula import Formula, TermSpec
from pysmooth._design.parser import parse


def test_every_kind_of_term():
    formula = parse("`my y` ~ 0 + s(a.b, k=8, basis='fourier') + s(é, lambda) + s + C(`c-1`)")
    terms = (
        TermSpec("s", ("a.b",), {"k": 8, "basis": "fourier"}),
        TermSpec("s", ("é", "lambda")),
        TermSpec("", ("s",)),
        TermSpec("C", ("c-1",)),
    )
    assert formula == Formula("my y", terms, intercept=False) == parse(str(formula))


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("a*b", "a + b + a:b"),
        ("a*b*c", "a + b + c + a:b + a:c + b:c + a:b:c"),
        ("a + a*C(b)", "a + C(b) + a:C(b)"),
        ("(1 | g)", "C(g)"),
        ("x + (x || g)", "x + C(g) + x:C(g)"),
        ("(1 + x | g)", "C(g) + (x | g)"),
        ("(0 + x || g)", "x:C(g)"),
        ("(1 | a/b)", "C(a) + C(a):C(b)"),
        ("s(x, by='g')", "s(x, by=g)"),
    ],
)
def test_shorthands_mean_what_they_do_in_r(short, long):
    assert str(parse(f"y ~ {short}")) == f"y ~ {long}"


def test_a_dot_is_every_other_column_that_says_something(table):
    data = table.assign(flag=table["w"] > 0, same=1.0, number=range(120))
    assert ps.Model("y ~ . - number", data).formula == "y ~ s(x) + s(w) + g + flag"
    assert ps.Model("y ~ s(w, k=5) + . - number - flag", data).formula == "y ~ s(w, k=5) + s(x) + g"
    assert ps.Model("y ~ trees(.)", table).formula == "y ~ trees(x, w, g)"
    with pytest.warns(ps.PysmoothWarning, match="leaves out 'id'"):
        assert "id" not in ps.Model("y ~ .", table.assign(id=[f"r{i}" for i in range(120)])).formula
    with pytest.warns(ps.PysmoothWarning, match="leaves out 'remarks'"):
        remarks = pd.Series({3: "late", 7: "redone"})
        assert ps.Model("y ~ .", table.assign(remarks=remarks)).formula == "y ~ s(x) + s(w) + g"
    with pytest.raises(ps.InputError, match="Did you mean 'number'"):
        ps.Model("y ~ . - numbr", data)
    with pytest.raises(ps.InputError, match="stands for no column"):
        ps.Model("y ~ .", data[["y", "same"]])


@pytest.mark.parametrize(
    ("text", "intercept"),
    [("y~x", True), ("y ~ 1 + x", True), ("y ~ x - 1", False), ("y ~ x + 0", False)],
)
def test_the_level(text, intercept):
    assert parse(text).intercept is intercept


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(x)", "plain column"),
        ("y", "expected '~'"),
        ("y ~", "expected a term"),
        ("y ~ 0", "no terms"),
        ("y ~ s(x", "expected '\\)'"),
        ("y ~ s(x) * w", "use te\\(a, b\\) or s\\(x, by=g\\)"),
        ("y ~ x:x", "appears twice"),
        ("y ~ te(x)", "two covariates"),
        ("y ~ te(x, w, k=(4, 5, 6))", "a pair"),
        ("y ~ te(g, x, period=2)", "has no period"),
        ("y ~ s(x, w, by=g)", "smooth of one covariate"),
        ("y ~ s(x, by=x)", "appears twice"),
        ("y ~ s(x, by=y)", "is the response"),
        ("y ~ (x | )", "expected a group"),
        ("y ~ trees(x, depth=3)", "no option 'depth'"),
        ("y ~ x - w", "drops a term that the formula has"),
        ("y ~ log(x)", "add the column"),
        ("y ~ s(x) + s(x)", "appears twice"),
        ("y ~ s(x, x)", "appears twice"),
        ("y ~ s(x, monotone='up')", "'increasing' or 'decreasing'"),
        ("y + y ~ x", "appears twice"),
        ("y + x ~ x", "is the response"),
        ("y ~ s(x) + w:C(x)", "both smoothed and a factor"),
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
    " te trees by : * | / . None"
)
TERMS = ["x", "g", "C(w)", "s(g)", "s(x, w, k=5)", "s(w, period=2)", "s(x, k=99999)", "0", "1"]
TERMS += ["x*g", "(w | g)", "te(x, g)", "s(x, by=w)", ".", ". - w"]


@settings(max_examples=400)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from(WORDS.split()), max_size=12).map(lambda w: "y ~ " + " ".join(w))
    | st.lists(st.sampled_from(TERMS), max_size=4).map(lambda w: "y ~ " + " + ".join(w))
)
@pytest.mark.slow
def test_any_text_gives_a_model_or_our_own_error(table, text):
    with contextlib.suppress(ps.InputError):
        assert ps.Model(text, table, "hsc").design_matrix().shape[0] == len(table)
