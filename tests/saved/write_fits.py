"""Write one small saved fit of each kind, and what the release that saved it reads from it.

Each folder is written once, by the first commit of its format version. For version1/ that is:

    git worktree add /tmp/release cb0f7ec
    PYTHONPATH=/tmp/release python tests/saved/write_fits.py tests/saved/version1

It uses only the public interface, so that it runs on that commit. The folder's name says which
fits to write; each later one holds only what earlier versions could not.
"""

import contextlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pysmooth as ps

ROWS = 30
SHORT = {"chains": 2, "draws": 10, "warmup": 40, "thin": 1, "progress": False}


def table():
    """The training rows. No random numbers, whose streams NumPy may change."""
    i = np.arange(ROWS)
    x, w, noise = (i * 0.618) % 1, np.cos(i * 2.1), np.sin(i * i * 1.7)
    y = np.exp(0.6 * np.sin(6 * x) + 0.2 * w + 0.3 * (i % 3 == 1) + 0.3 * noise)
    day = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.round(x * 90 * 24), "h")
    return pd.DataFrame(
        {
            "y": y,
            "count": np.round(3 * y),
            "capped": np.clip(y, 0.7, 2),
            "two": np.round(3 * y) * (i % 4 > 0),
            "tries": 20 + i,
            "long": 10 + i / 2 + noise / 2,
            "paid": np.maximum(y - 0.8, 0) * (2 + w),
            "to": np.where(i % 4 == 1, y + 0.5, np.nan),
            "w0": np.where(i % 3, y / 2, -np.inf),
            "x": x,
            "w": w,
            "gaps": np.where(i % 7 == 3, np.nan, w),
            "g": np.array(["a", "b", "é"])[i % 3],
            "code": i % 2,
            "dose": 2.0 ** (i % 5),
            "skewed": np.exp(12 * x),
            "grade": pd.Categorical.from_codes((3 * x).astype(int) % 3, list("cab"), ordered=True),
            "side": np.array(["left", "right", *["none"] * 5])[i % 7],
            "day": day,
            "zoned": day.tz_localize("UTC").tz_convert("Europe/Paris"),
        }
    )


INDEXES = {
    "range": pd.RangeIndex(5, 5 + 2 * ROWS, 2),
    "period": pd.period_range("2020-01", periods=ROWS, freq="M", name="month"),
    "text": pd.Index([f"é{i}" for i in range(ROWS)], name="id"),
    "pairs": pd.MultiIndex.from_product([["p", "q"], range(ROWS // 2)], names=["site", None]),
    "zoned": pd.date_range("2020", periods=ROWS, tz="Asia/Tokyo"),
    "factor": pd.CategoricalIndex([1, 2] * (ROWS // 2)),
}

# The formula, the index, the engine, and the other arguments of Model.
FITS = {
    "fourier": ("y ~ s(x, k=4, basis='fourier')", "period", "gibbs", {"copula": "hsc"}),
    "gaussian": (
        "y ~ s(x, w, k=5, basis='gaussian') + C(code)",
        "text",
        "gibbs",
        {"copula": "bvsc", "margin": "smooth"},
    ),
    "harmonics": (
        "y ~ s(zoned, k=4, period=7) + s(x, k=5)",
        "pairs",
        "gibbs",
        {"copula": ps.BVSC(g=50, tau2_scale=2), "margin": stats.lognorm(0.5, scale=1.2)},
    ),
    "thinplate": (
        "capped ~ 0 + s(x, w, k=5)",
        "zoned",
        "stanli",
        {"copula": ps.HSC(tau_scale=2), "margin": stats.gamma, "bounds": (0.7, 2)},
    ),
    "cyclic": (
        "y ~ s(day, k=7, period=30.5) + gaps + g",
        "factor",
        "stanli",
        {"copula": ps.PSC(order=2, psi_bounds=np.array([-0.5, 0.9]))},
    ),
    "scale": (
        "y ~ s(x, k=6, spacing='quantile')",
        "range",
        "gibbs",
        {"margin": "kde", "scale": "~ s(w, k=4) + g", "calibrate": True},
    ),
    "counts": ("count ~ x", "range", "gibbs", {"margin": "discrete"}),
    "poisson": ("count ~ g", "range", "gibbs", {"margin": stats.poisson, "bounds": (0, 20)}),
}

NEW_IN_VERSION_2 = {
    "joint": ("y ~ s(x, k=5) + g", "range", "laplace", {"margin": "joint", "scale": "~ w"}),
    "censored": ("capped ~ s(x, k=5)", "range", "gibbs", {"margin": "joint", "bounds": (0.7, 2)}),
    "chosen": ("count ~ s(dose) + s(skewed)", "range", "laplace", {}),
}

NEW_IN_VERSION_3 = {
    "products": ("y ~ s(x, k=4, by=g) + (w | code)", "range", "gibbs", {"scale": "~ w:g"}),
    "tensor": ("y ~ te(zoned, w, k=(7, 4), period=7)", "range", "laplace", {"noise": "student"}),
    "events": ("count ~ g", "range", "laplace", {"exposure": "dose", "weights": "y"}),
    "labels": ("grade ~ x", "range", "gibbs", {"censored": "side"}),
    "learnt": ("y ~ s(x, w, k=6) + trees(w, g, k=4)", "range", "laplace", {}),
}

JOINT = {"noise": "free", "scale": "auto", "shape": "auto"}
NEW_IN_VERSION_4 = {
    "free": ("y ~ s(x) + g", "range", "laplace", JOINT),
    "whole": ("count ~ s(x, k=5, by=g)", "range", "laplace", JOINT | {"weights": "y"}),
    "hidden": ("capped ~ x", "range", "laplace", JOINT | {"censored": "side", "shape": "~ w"}),
    "student": ("y ~ x", "range", "laplace", JOINT | {"noise": "student", "margin": "kde"}),
    "rates": ("count ~ g", "range", "laplace", JOINT | {"exposure": "dose"}),
    "trials": ("two ~ x", "range", "laplace", JOINT | {"trials": "tries", "zeros": "~ 1"}),
    "claims": ("paid ~ x", "range", "laplace", JOINT | {"exposure": "y", "zeros": "auto"}),
    "rounded": ("tries ~ 1", "range", "laplace", JOINT | {"exposure": "long"}),
    "visits": ("y ~ x", "range", "laplace", {"upper": "to", "entry": "w0", "event": "code"}),
    "readings": ("y ~ x", "range", "laplace", JOINT | {"precision": "dose"}),
    "serial": ("y ~ x", "range", "laplace", {"time": "zoned", "series": "g"}),
    "slopes": ("y ~ s(x, monotone='increasing') + (w | g)", "range", "laplace", JOINT),
    "frozen": ("y ~ x", "range", "laplace", {"margin": "joint", "scale": "auto"}),
}
KINDS = {
    "version1": FITS,
    "version2": NEW_IN_VERSION_2,
    "version3": NEW_IN_VERSION_3,
    "version4": NEW_IN_VERSION_4,
}


def readings(fit):
    """Return what a user can read from a fit or a stack, as plain data."""
    if type(fit).__name__ == "MultiFit":
        found, new = readings(fit[fit.responses[-1]]), table()[1:3]
        found["numbers"]["correlation"] = fit.correlation(new).iloc[:, 2:].to_numpy().tolist()
        found["numbers"]["together"] = fit.predict(new).logpdf(new).tolist()
        return found
    single = fit.best if isinstance(fit, ps.Stack) else fit
    model, new = single.model, table()[[False, True, True] + [False] * (ROWS - 3)]
    dist, response = fit.predict(new), model.data.iloc[:, 0]
    numbers = {
        "predict": [dist.mean(), dist.std(), dist.ppf(0.1), dist.logpdf(2.0)],
        "regression": fit.regression(new),
        "design": model.design_matrix()[:3],
        "response": response.cat.codes if response.dtype == "category" else response,
        "margin": model.margin.cdf([1.0, 2.0]),
        "acceptance": list(single.acceptance.values()),
    }
    with contextlib.suppress(ps.InputError):  # Student noise and the joint model have no copula
        numbers["spearman"] = single.copula().spearman(new, new)
    numbers |= {f"draws of {name}": each.mean(axis=1) for name, each in single.draws.items()}
    text = {
        "class": type(fit).__name__,
        "engine": fit.engine,
        "formula": model.formula,
        "parameters": list(single.summary(coefficients=True).index),
        "index": [str(label) for label in fit.regression().index],
        "index names": list(model.data.index.names),
    }
    if isinstance(fit, ps.Stack):
        numbers["candidates"] = fit.summary()[["weight", "log_score"]]
        text |= {"fits": list(fit.fits), "failures": fit.failures}
    return {
        "numbers": {name: np.asarray(each, float).tolist() for name, each in numbers.items()},
        "text": text,
    }


def main(folder):
    warnings.simplefilter("ignore", ps.PysmoothWarning)
    fits = {
        name: ps.Model(formula, table().set_axis(INDEXES[index]), **options).fit(engine, **SHORT)
        for name, (formula, index, engine, options) in KINDS[folder.name].items()
    }
    if folder.name in ("version1", "version3"):
        fits["auto"] = ps.auto("y ~ s(x, k=4)", table(), folds=2, n_jobs=1, progress=False)
    if folder.name == "version4":
        fits["several"] = ps.fit("y + code ~ x", table(), scale=None, shape=None, noise="normal")
        holed = table().assign(x=lambda rows: rows["x"].mask(np.arange(ROWS) % 4 == 3))
        fits["gaps"] = ps.fit("y ~ x", holed, shape=None).recalibrate(table())
    folder.mkdir()
    for name, fit in fits.items():
        fit.save(folder / f"{name}.pysmooth")
        (folder / f"{name}.json").write_text(json.dumps(readings(fit)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
