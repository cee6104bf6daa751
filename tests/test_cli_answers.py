"""The command gives the answers that Python does."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from test_cli import data, fit, folder, run, table  # noqa: F401

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")


def test_compare(run, fit):  # noqa: F811
    found = table(run("compare saved --ratio --quantiles 0.1,0.9").out)
    pd.testing.assert_frame_equal(
        found, fit.comparisons(ratio=True, q=[0.1, 0.9]), check_dtype=False
    )


def test_compare_names_each_of_several_responses(run, data):  # noqa: F811
    ps.fit("y + z ~ x", data.assign(z=data["y"][::-1].array)).save("both")
    assert list(table(run("compare both").out)["response"]) == ["y", "z"]


def test_tail_means_and_explanations(run, fit, data):  # noqa: F811
    data[:3].to_csv("few.csv", index=False)
    found = table(run("predict saved few.csv --tail-means 0.9 --explain").out)
    assert_allclose(found["tail_mean0.9"], fit.predict(data[:3]).tail_mean(0.9))
    assert_allclose(found.filter(like="part("), fit.explain(data[:3]))


def test_an_excluded_column_is_not_needed(run, fit, data):  # noqa: F811
    data[["x"]].to_csv("few.csv", index=False)
    found = table(run("predict saved few.csv --exclude town --exclude day").out)
    assert_allclose(found["mean"], fit.predict(data, exclude=["town", "day"]).mean())
    assert "--exclude" in run("predict saved few.csv --exclude town --explain", 2).err
