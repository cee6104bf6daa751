"""For each message of the API that names a way out: its words, its cause, and each way.

A way is a change to the call. Where none is given, they are read from the message.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import GroupKFold

import pysmooth as ps
from pysmooth._base import limits
from pysmooth.sklearn import CopulaRegressor

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame(_RNG.random((120, 7)).round(3), columns=[*"xwabcde"])
DATA["g"], DATA["n"], DATA["cut"] = _RNG.choice([*"pqr"], 120), 2, DATA["w"] > 0.8
DATA["y"] = np.exp(np.sin(6 * DATA["x"]) + 0.3 * _RNG.normal(size=120)).round(3)
DATA["count"], DATA["two"] = np.round(5 * DATA["y"]), 1 * (DATA["w"] > 0.5)
DATA["t"] = pd.date_range("2024-01-01", periods=120)
DATA["zoned"] = DATA["t"].dt.tz_localize("Europe/Oslo")
DATA["code"] = [f"{row:04}" for row in range(120)]
DATA["slip"] = ["about 2", *DATA["x"][1:].astype(str)]
DATA["few"] = DATA["w"].mul(3).astype(int)
_PAID = DATA["y"] * (DATA["a"] < DATA["w"])
_APART = DATA.assign(y=DATA["y"][:60], w=DATA["w"][60:])
_RISING = "s(x, monotone='increasing')"

FOURIER = "y ~ s(x, k=4, basis='fourier')"
SHORT = {"engine": "laplace", "draws": 20}


def _with(**columns):
    return {"data": DATA.assign(**columns)}


def _formulas(*texts):
    return [{"formula": text} for text in texts]


def _after(*calls):
    return [{"then": call} for call in calls]


def _regress(**options):
    return {"then": lambda _: CopulaRegressor(**SHORT, **options).fit(DATA[["x"]], DATA["y"])}


def _cross_validate(**options):
    return {"then": lambda fit: ps.cross_validate(fit.model, progress=False, **SHORT, **options)}


def _several(terms="x", data=DATA, **options):
    return {"then": lambda _: ps.fit(f"y + w ~ {terms}", data, shape=None, **options)}


def _stack(_):
    with warnings.catch_warnings(action="error"):
        return ps.auto("y ~ s(x)", DATA, progress=False)


def _zones(trained, new, zone):
    def predict(times):
        return lambda fit: fit.predict({trained: times[:3]})

    calls = _after(predict(DATA[new]), predict(DATA[new].dt.tz_localize(zone)))
    return "Convert them with .dt.tz_localize(", calls[0] | {"formula": f"y ~ {trained}"}, calls[1]


PYTHON = [
    # Gaps and new rows
    (
        "Use missing='keep'",
        {
            "formula": "y ~ .",
            "data": DATA[["y", "x", "w"]].assign(x=DATA["x"][:60], w=DATA["w"][60:]),
        },
        {"missing": "keep"},
    ),
    (
        "Fit with noise='free'",
        {"formula": "count ~ x", "exposure": "n", "then": lambda fit: fit.recalibrate(DATA)},
        {"noise": "free"},
    ),
    (
        "Use fit.effect('missing(x)')",
        _with(x=DATA["x"][:90])
        | {"missing": "keep", "then": lambda fit: ps.plots.effect(fit, "missing(x)")},
        *_after(lambda fit: fit.effect("missing(x)")),
    ),
    # Dependence
    ("Gibbs does not take", {"time": "t", "engine": "gibbs"}),
    ("The HSC takes no time, monotone", {"time": "t", "copula": "hsc"}),
    ("monotone terms", {"formula": f"y ~ {_RISING}", "engine": "stan"}),
    (
        "|| in place of | makes them independent",
        {"formula": "y ~ (x | g)", "noise": "free", "engine": "stan"},
        {"engine": "laplace"},
        {"formula": "y ~ (x || g)", "engine": "laplace", "then": lambda fit: fit.model.stan_data()},
    ),
    (
        "Write || in place of |",
        {"formula": "y ~ (x | g)", "noise": "free", "limit": (limits.COLUMNS, 5)},
        {"formula": "y ~ (x || g)"},
    ),
    ("add (1 | g) to the formula", {"series": "g"}, {"series": None, "formula": "y ~ (1 | g)"}),
    ("Drop series", {"time": "t", "series": "t"}, {"series": None}),
    ("Drop time and series", {"time": "t", "series": "code"}, {"time": None, "series": None}),
    ("use precision", {"time": "t", "weights": "n"}, {"weights": None, "precision": "n"}),
    (
        "Code its levels as numbers",
        *_formulas("y ~ trees(x, g, increasing='g')", "y ~ trees(x, few, increasing='few')"),
    ),
    (
        "to a line, B-splines with one by at most, or trees()",
        *_formulas(f"y ~ {_RISING} + te(x, w)", f"y ~ {_RISING} + s(x, by=w) + trees(x, w)"),
    ),
    (
        "Give them the same k and spacing",
        *_formulas(f"y ~ {_RISING} + s(x, by=g, k=6)", f"y ~ {_RISING} + s(x, by=g)"),
    ),
    (
        "Add s(x)",
        _with(w=DATA["w"] - 0.5) | {"formula": "y ~ s(x, by=w, monotone='increasing')"},
        {"formula": "y ~ s(x) + s(x, by=w, monotone='increasing')"},
    ),
    ("Keep one", *_formulas(f"y ~ {_RISING} + trees(x, w, decreasing='x')", f"y ~ {_RISING}")),
    ("is no covariate of trees()", *_formulas("y ~ trees(x, increasing='w')", "y ~ trees(x)")),
    ("Take that out of scale", {"scale": f"~ {_RISING}"}, {"scale": "~ s(x, k=4)"}),
    ("only the median is monotone", {"formula": f"y ~ {_RISING}", "scale": "~ x"}, {"scale": None}),
    (
        "Only ps.fit takes several responses",
        {"formula": "y + w ~ x"},
        {"formula": "y ~ x", **_several()},
    ),
    (
        "Add it to the formula too",
        _several(correlation="~ a"),
        _several("x + a", correlation="~ a"),
    ),
    ("correlation cannot take", _several(correlation="~ trees(x)"), _several(correlation="~ s(x)")),
    ("Several responses take no time", _several(time="t"), _several()),
    ("Give one column for all", _several(weights={"y": "a"}), _several(weights="a")),
    ("Fit each on its own", _several(data=_APART), {"data": DATA, "then": None}),
    (
        "Plot fit['y']",
        *_after(
            lambda _: ps.plots.margin(ps.fit("y + w ~ x", DATA)),
            lambda _: ps.plots.margin(ps.fit("y + w ~ x", DATA)["y"]),
        ),
    ),
    # Engines, copulas, margins and noise
    ("Laplace does not take the HSC", {"copula": "hsc"}),
    ("The Stan programs do not take the BVSC", {"copula": "bvsc", "engine": "stanli"}),
    (
        "The BVSC takes no noise='student'",
        {"copula": "bvsc", "noise": "student", "engine": "gibbs"},
        {"copula": "hsc"},
        {"noise": "normal"},
    ),
    (
        "takes no scale terms",
        {"copula": "bvsc", "scale": "~ x", "engine": "gibbs"},
        {"copula": "hsc"},
        {"scale": None},
    ),
    ("Use copula='psc', with its own bases", {"copula": "hsc", "weights": "n"}),
    ("The Stan programs do not take", {"copula": "hsc", "noise": "student", "engine": "stanli"}),
    (
        "The Stan programs do not take",
        {"noise": "student", "weights": "n", "censored": "cut", "engine": "stan"},
    ),
    ("The Stan programs do not take", {"weights": "n", "engine": "stan"}),
    ("The Stan programs do not take", {"noise": "student", "shape": "auto", "engine": "stan"}),
    ("Use engine='laplace'.", {"noise": "free", "engine": "stan", "limit": (limits.STAN, 100)}),
    ("The Stan programs do not take", {"formula": "count ~ x", "exposure": "n", "engine": "stan"}),
    (
        "a product of two bases",
        {"formula": "y ~ te(x, w, k=4)", "engine": "stanli"},
    ),
    (
        "Gibbs does not take Student noise on weighted rows",
        {"noise": "student", "weights": "n", "censored": "cut", "engine": "gibbs"},
    ),
    ("Student noise needs margin='joint' or 'auto'", {"noise": "student", "margin": "kde"}),
    (
        "Counts with an exposure take no censoring",
        {"formula": "count ~ x", "exposure": "n", "censored": "cut"},
    ),
    (
        "Drop margin",
        {"formula": "count ~ x", "exposure": "n", "margin": stats.poisson},
        {"margin": "auto"},
    ),
    (
        "(margin='discrete' takes them as rounded numbers)",
        _with(y=np.random.default_rng(1).poisson(2, 120)) | {"noise": "free", "engine": "stan"},
        {"engine": "laplace"},
        {"margin": "discrete", "engine": "laplace", "then": lambda fit: fit.model.stan_data()},
    ),
    (
        "(zeros=None leaves it out)",
        _with(y=_PAID) | {"noise": "free", "zeros": "~ x", "engine": "stan"},
        {"engine": "laplace"},
        {"zeros": None, "engine": "laplace", "then": lambda fit: fit.model.stan_data()},
    ),
    ("Use zeros='auto'", _with(y=_PAID) | {"exposure": "w"}, {"zeros": "auto"}),
    (
        "Add them with zeros='~ s(x)'",
        _with(y=_PAID) | {"then": lambda fit: fit.effect("x", zeros=True)},
        {"zeros": "~ s(x)"},
    ),
    (
        "For the chance of any event, use noise='free'",
        {"formula": "two ~ x", "exposure": "n"},
    ),
    (
        "as their rate is not lognormal",
        _with(y=np.random.default_rng(1).negative_binomial(0.2, 0.005, 120)) | {"exposure": "n"},
    ),
    (
        "If it counts successes, use trials='n'",
        _with(y=np.random.default_rng(1).binomial(20, 0.9, 120), n=20)
        | {"noise": "free", "exposure": "n"},
        {"exposure": None, "trials": "n"},
    ),
    (
        "with trials='n'",
        _with(y=DATA["count"] / 40, n=40) | {"weights": "n"},
        {"formula": "count ~ x", "weights": None, "trials": "n"},
    ),
    (
        "Divide survey weights by their mean",
        _with(n=300 + DATA["w"]) | {"weights": "n"},
        _with(n=(300 + DATA["w"]) / 300.5),
        {"weights": None, "precision": "n"},
    ),
    (
        "If it does, use event='died'",
        _with(died=~DATA["cut"]) | {"censored": "died"},
        {"censored": None, "event": "died"},
    ),
    ("bases go with copula='hsc' or copula='bvsc'", {"formula": FOURIER, "engine": "gibbs"}),
    (
        "too few distinct values between its bounds",
        {"formula": "two ~ x", "margin": "kde", "bounds": (0, 1)},
    ),
    ("under a discrete margin. Use margin='kde'", {"margin": "discrete"}),
    (
        "Pass a frozen distribution, or margin='kde'",
        {"formula": "count ~ x", "margin": stats.binom},
        {"margin": "kde"},
        {"margin": stats.binom(60, 0.2)},
    ),
    (
        "such as stats.gamma or stats.gamma(3)",
        {"margin": 3},
        {"margin": stats.gamma},
        {"margin": stats.gamma(3)},
    ),
    (
        "No joint margin could be fitted",
        {"formula": "count ~ x", "margin": "joint", "patch": ("_fitting.choosing.try_joint", None)},
    ),
    (
        "already does what calibration is for",
        {"margin": "joint", "calibrate": True},
        {"calibrate": False},
    ),
    ("Calibration takes no weights", {"weights": "n", "calibrate": True}, {"calibrate": False}),
    (
        "Gibbs does not take free noise",
        {"noise": "free", "engine": "gibbs"},
        {"engine": "laplace"},
    ),
    (
        "The HSC takes no free noise",
        {"noise": "free", "copula": "hsc"},
        {"copula": "psc"},
        {"noise": "normal", "engine": "gibbs"},
    ),
    ("For shape terms, use noise='free'", {"noise": "student", "shape": "~ x"}),
    (
        "The joint model has no implicit copula",
        {"noise": "free", "then": lambda fit: fit.copula()},
        {"noise": "normal"},
    ),
    # Limits
    (
        "For a factor this large",
        {"formula": "y ~ C(code)", "engine": "gibbs", "limit": (limits.COLUMNS, 100)},
    ),
    ("Use engine='gibbs'.", {"engine": "stanli", "limit": (limits.STAN, 100)}),
    (
        "Use fewer rows or columns, or copula='psc'",
        {"copula": "bvsc", "engine": "gibbs", "limit": (limits.DENSE, 100)},
    ),
    (
        "Use fit.predict().rvs(size) instead",
        {"limit": (limits.KEPT, 1000), "then": lambda fit: fit.to_arviz(posterior_predictive=True)},
        {"then": lambda fit: fit.predict().rvs(2)},
    ),
    # Formulas
    (
        "for curves, use te(a, b) or s(x, by=g)",
        *_formulas("y ~ s(x):g", "y ~ te(x, w)", "y ~ s(x, by=g)"),
    ),
    ("A formula is text such as", {"formula": 3}, {"formula": "y ~ s(x)"}),
    ("For more, use trees()", *_formulas("y ~ x*w*a*b*c*d*e", "y ~ trees(x, w, a, b, c, d, e)")),
    ("For a curve, use s()", *_formulas("y ~ x:x", "y ~ s(x)")),
    (
        "Use s(), te(), trees() or C(), or add the column",
        {"formula": "y ~ log(x)"},
        {"formula": "y ~ s(x)"},
    ),
    ("a column, or C() of one, for by", *_formulas("y ~ s(x, by=s(few))", "y ~ s(x, by=C(few))")),
    (
        "Add the column to trees()",
        *_formulas("y ~ s(x, w, basis='gaussian', by=g)", "y ~ trees(x, w, g)"),
    ),
    ("For one, or for more, use s()", *_formulas("y ~ te(x, w, a)", "y ~ s(x, w, a)", "y ~ s(x)")),
    ("For two, use te()", *_formulas("y ~ s(x, w, period=1)", "y ~ te(x, w, period=1)")),
    ("Add that to trees()", *_formulas("y ~ s(x, basis='process', by=g)", "y ~ trees(x, g)")),
    # Columns
    ("Add it to the table, as in data.assign(w=...)", {"weights": np.ones(120)}, {"weights": "n"}),
    (
        "Give them one with pandas.Categorical",
        {"formula": "g ~ x"},
        _with(g=pd.Categorical(DATA["g"], [*"pqr"], ordered=True)),
    ),
    (
        "Confirm that with C(), or convert it with pandas.to_numeric",
        {"formula": "y ~ code", "data": pd.concat([DATA, DATA.assign(y=DATA["y"] + DATA["w"])])},
        {"formula": "y ~ C(code)"},
        _with(code=pd.to_numeric(DATA["code"])),
    ),
    (", or use C(", *_formulas("y ~ slip", "y ~ C(slip)")),
    ("with a comparison, such as", {"censored": "few"}, _with(few=DATA["few"] == 1)),
    _zones("t", "zoned", None),
    _zones("zoned", "t", "Europe/Oslo"),
    # After the fit
    (
        "predict with extrapolate=True",
        *_after(
            lambda fit: fit.predict({"x": [2.0]}),
            lambda fit: fit.predict({"x": [2.0]}, extrapolate=True),
        ),
    ),
    ("They come from copula='bvsc'", {"engine": "gibbs", "then": ps.plots.inclusion}),
    ("Fit the model with noise='normal'", {"noise": "student", "then": lambda fit: fit.copula()}),
    (
        "Add them with scale='~ s(x)'",
        {"then": lambda fit: fit.effect("s(x)", scale=True)},
        {"scale": "~ s(x)"},
    ),
    (
        "a Fit or a Stack, as from model.fit()",
        *_after(lambda fit: ps.plots.worm(fit.model), ps.plots.worm),
    ),
    (
        "a Fit, as from model.fit()",
        *_after(
            lambda fit: ps.plots.effect(fit.model, "s(x)"), lambda fit: ps.plots.effect(fit, "s(x)")
        ),
    ),
    (
        "such as folds=GroupKFold(5)",
        _cross_validate(groups=DATA.index % 7),
        _cross_validate(groups=DATA.index % 7, folds=GroupKFold(5)),
    ),
    (
        " Pass groups=.",
        _cross_validate(folds=GroupKFold(2)),
        _cross_validate(groups=DATA.index % 7, folds=GroupKFold(2)),
    ),
    (
        "In your own, write s(x, k=12)",
        _regress(formula="s(x)", k=12),
        _regress(formula="s(x, k=12)"),
    ),
    (
        "formula takes the right-hand side only",
        _regress(formula="y ~ s(x)"),
        _regress(formula="s(x)"),
    ),
    (
        "print stack.fits[name].check()",
        {"patch": ("_posterior.health.ApproximationHealth.max_misfit", -1.0), "then": _stack},
        {"patch": None, "then": lambda _: _stack(None).best.check()},
    ),
    (
        "engine='gibbs', or ",
        {"patch": ("_posterior.health.ApproximationHealth.max_misfit", -1.0), "strict": True},
        {"engine": "gibbs", "strict": False},
    ),
]
