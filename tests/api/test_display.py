"""What users see in a notebook, in a log file and in ArviZ."""

import re
import xml.etree.ElementTree as xml

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import pysmooth as ps

NAME = "<img src=x onerror='a'> & $1$"


def test_users_text_stays_text_in_html(table):
    data = table.rename(columns={"x": NAME}).assign(
        y=table["y"] * np.exp(3 * table["x"] * table["w"])
    )
    formula = f"y ~ s(`{NAME}`)"
    fit = ps.Model(formula, data).fit("laplace")
    stack = ps.auto(formula, data.assign(y=table["y"]), n_jobs=1, progress=False)
    for each in fit.model, fit, stack, fit.check():
        page = xml.fromstring(each._repr_html_())
        assert NAME in "".join(page.itertext()) and page.find(".//img") is None
    scores = fit.loo()
    assert f"{scores.log_score:.4f}" in "".join(xml.fromstring(scores._repr_html_()).itertext())


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::FutureWarning")
def test_arviz_agrees_with_loo_but_for_what_the_warning_says():
    data = ps.load_dataset("mcycle")
    fit = ps.Model("accel ~ s(times)", data, margin="kde").fit("laplace")
    with pytest.warns(ps.PysmoothWarning, match="too high") as seen:
        theirs = elpd(fit.to_arviz(log_likelihood=True))
    said = float(re.search(r"about (\d+)", str(seen[0].message))[1])
    assert theirs - said == pytest.approx(fit.loo().log_score * len(data), abs=2)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::FutureWarning")
def test_arviz_gets_the_weights():
    rng = np.random.default_rng(0)
    x, w = rng.random(400), rng.choice([0.4, 1.6], 400)
    data = {"x": x, "w": w, "y": x + rng.normal(size=400) / w}
    fit = ps.Model("y ~ x", data, weights="w", margin=stats.norm).fit("laplace")
    exported = fit.to_arviz(log_likelihood=True)
    np.testing.assert_array_equal(exported["constant_data"]["weights"], w)
    assert elpd(exported) / w.sum() == pytest.approx(fit.loo().log_score, abs=0.02)


def elpd(exported):
    found = arviz.loo(exported, pointwise=True)
    return float((found.loo_i if hasattr(found, "loo_i") else found.elpd_i).sum())


def test_a_log_file_gets_a_few_plain_lines(table, quick, capsys):
    quick(ps.Model("y ~ s(x)", table), progress=True)
    text = capsys.readouterr().err
    lines = text.splitlines()
    assert "\r" not in text and text.isascii() and 3 <= len(lines) <= 5
    assert lines[0].startswith("Gibbs: 0%") and lines[-1].startswith("Gibbs: 100%")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::FutureWarning")
@pytest.mark.filterwarnings("ignore:arviz.loo on this")
def test_arviz_checks_a_response_with_a_slash(table):
    fit = ps.Model("`m/s` ~ s(x)", table.rename(columns={"y": "m/s"})).fit("laplace", 2, 400)
    exported = fit.to_arviz(log_likelihood=True)
    (name,) = exported["posterior_predictive"].data_vars
    drawn, dist = exported["posterior_predictive"][name].to_numpy(), fit.predict()
    assert np.abs((drawn.mean(axis=(0, 1)) - dist.mean()) / dist.std()).max() < 4.5 / np.sqrt(800)
    if arviz.__version__.startswith("0."):
        arviz.plot_ppc(exported, num_pp_samples=5)
        pit = arviz.loo_pit(exported, y=name)
    else:
        arviz.plot_ppc_dist(exported, num_samples=5)
        pit = arviz.loo_pit(exported)[name]
    plt.close("all")
    assert np.abs(np.asarray(pit) - fit.loo().pit).mean() < 0.03
    assert not hasattr(fit.to_arviz(posterior_predictive=False), "posterior_predictive")
