"""Every fit that a release saved opens whole. tests/saved/write_fits.py wrote the files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saved import write_fits

import pysmooth as ps

SAVED = Path(__file__).parents[1] / "saved"
FILES = sorted(SAVED.glob("version*/*.pysmooth"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}-{p.stem}")


def assert_reads_as_when_saved(fit, path):
    expected, found = json.loads(path.with_suffix(".json").read_text()), write_fits.readings(fit)
    assert found["text"] == expected["text"]
    assert found["numbers"].keys() == expected["numbers"].keys()
    for name, values in expected["numbers"].items():
        if name == "regression" and isinstance(fit, ps.Stack) and path.parent.name < "version4":
            # Those releases averaged the ends of the fits' bands, which was wrong. The mean stands.
            values, found["numbers"][name] = (
                np.array(v)[:, 0] for v in (values, found["numbers"][name])
            )
        np.testing.assert_allclose(found["numbers"][name], values, 1e-6, 1e-12, err_msg=name)


def test_no_file_has_gone_missing():
    wanted = {(folder, name) for folder, kinds in write_fits.KINDS.items() for name in kinds}
    assert {(p.parent.name, p.stem) for p in FILES} >= wanted | {("version1", "auto")}


@each_file
def test_it_opens_and_saves_again(path, tmp_path):
    fit = ps.load(path)
    assert_reads_as_when_saved(fit, path)
    fit.save(tmp_path / "again")
    assert_reads_as_when_saved(ps.load(tmp_path / "again"), path)


@pytest.mark.filterwarnings("ignore:The predicted counts add up")  # after five sweeps
@each_file
def test_its_model_can_be_fitted_again(quick, path):
    fit = ps.load(path)
    singles = [fit[name] for name in fit] if isinstance(fit, ps.MultiFit) else [fit]
    for single in fit.fits.values() if isinstance(fit, ps.Stack) else singles:
        is_joint = repr(single).startswith("Joint model")
        again = quick(single.model, "laplace" if is_joint else "gibbs", draws=5, warmup=5)
        assert again.summary().index.equals(single.summary().index)


@pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")
def test_a_stack_that_its_user_put_together():
    """version1.pysmooth holds five fits of cb0f7ec, joined by calling `ps.Stack` itself."""
    expected = json.loads((SAVED / "version1.json").read_text())
    new = pd.DataFrame(expected.pop("new"))
    new["day"] = pd.to_datetime(new["day"], utc=True)
    stack = ps.load(SAVED / "version1.pysmooth")
    assert list(stack.fits) == list(expected)
    for name, fit in stack.fits.items():
        dist = fit.predict(new)
        found = [dist.mean(), dist.std(), dist.ppf(0.1), dist.logpdf(2.0)]
        np.testing.assert_allclose(found, expected[name], rtol=1e-6)
