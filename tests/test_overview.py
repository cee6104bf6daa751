"""The overview, its averaged effects, and what makes a picture fit to print."""

import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from test_plots import DATA, _no_windows, fitted, line, outline, points  # noqa: F401

import pysmooth as ps
from pysmooth import plots

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")


def labels_of(figure):
    figure.draw_without_rendering()
    return [ax.get_xlabel() for ax in figure.axes if ax.get_label() != "<colorbar>"]


@pytest.mark.parametrize(
    ("formula", "options", "in_y", "latent"),
    [
        ("y ~ 1", {}, [], []),
        ("y ~ g", {}, ["g", "g"], ["g", "g"]),
        ("y ~ 1", {"scale": "~ w"}, ["w", "w"], ["w", "w"]),
        ("y ~ g + w + s(x)", {}, ["x", "w", "g"], ["g", "w", "x"]),
        ("y ~ s(x, tokyo, k=8)", {"copula": "hsc"}, ["x"], ["x"]),
        ("y ~ day + s(day, period=0.25)", {}, ["day"] * 2, ["day", "day", "day, period 0.25 days"]),
        ("count ~ s(x)", {"margin": "discrete"}, ["x", "x"], ["x", "x"]),
    ],
)
def test_overview(formula, options, in_y, latent):
    before, fit = dict(matplotlib.rcParams), fitted(formula, **options)
    last = [formula.split()[0], "PIT, leave-one-out"]
    assert labels_of(fit.plot()) == in_y + last
    assert labels_of(fit.plot(latent=True)) == latent + last
    assert dict(matplotlib.rcParams) == before and len(pyplot.get_fignums()) == 2


def test_a_spread_gets_a_panel_where_it_changes():
    data = DATA.assign(
        y=DATA["w"] + np.exp(2 * DATA["x"]) * np.random.default_rng(0).normal(size=200)
    )
    figure = ps.fit("y ~ s(x) + s(w)", data).plot()
    assert [ax.get_xlabel() for ax in figure.axes if "width" in ax.get_ylabel()] == ["x"]


def test_overview_of_many_terms_keeps_those_that_matter():
    fit = fitted(f"y ~ {' + '.join(f'v{k}' for k in range(12))} + w + s(x)")
    figure = fit.plot()
    assert labels_of(figure)[:3] == ["x", "w", "y"] and "2 of 14" in figure.get_suptitle()
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()
    figure = fit.plot(latent=True)
    assert len(figure.axes) == 14 and "12 widest effects of 14" in figure.get_suptitle()
    assert {"x", "w"} <= set(labels_of(figure))


@pytest.mark.parametrize("spread", [False, True])
def test_an_average_is_that_of_all_rows_in_every_draw(spread):
    data = DATA.assign(y=np.exp(DATA["y"]), step=(5 * DATA["w"]).round())
    fit = ps.fit("y ~ s(x) + s(step) + s(v1)", data)
    ax = plots.average(fit, "step", spread=spread)
    x, middle = ax.lines[0].get_xydata().T
    assert list(x) == list(range(6))  # whole numbers, with no curve between them
    rows = data.assign(step=3)
    if spread:
        draws = np.diff(fit.quantile_draws(rows, [0.1, 0.9], draws=400)).mean(axis=1)
    else:
        draws = fit.regression_draws(rows, draws=400).mean(axis=1)
    exact = np.quantile(draws, [0.5, 0.025, 0.975])
    found = [middle[3], *np.ravel(outline(ax.collections[0], [3]))]
    assert_allclose(found, exact, atol=0.2 * np.ptp(exact))  # four Monte Carlo errors


def test_an_average_by_group_and_over_one_cycle():
    fit = fitted("y ~ s(hour, period=24) + s(x, by=g)")
    assert len(plots.average(fit, "x", by="g").get_legend().texts) == 3
    assert np.ptp(plots.average(fit, "hour").lines[0].get_xdata()) == pytest.approx(24)
    with pytest.raises(ps.InputError, match="by must be a factor"):
        plots.average(fit, "g", by="x")


@pytest.mark.parametrize("plot", [plots.average, plots.quantiles, plots.effect])
def test_a_number_with_two_values_is_no_ramp(plot):
    data = DATA.assign(dose=np.where(DATA["w"] > 0.5, 2.5, 0.0))
    ax = plot(ps.Model("y ~ dose", data).fit("laplace", 1, 50), "dose")
    assert [each.get_text() for each in ax.get_xticklabels()] == ["0", "2.5"]
    assert ax.lines[0].get_linestyle() == "None" and np.diff(ax.lines[0].get_ydata()) > 0


@pytest.mark.parametrize("plot", [plots.quantiles, plots.effect])
def test_a_factors_points_stand_clear_of_its_intervals(plot):
    x = points(plot(fitted("y ~ g"), "g"))[0]
    assert np.abs(x - x.round()).min() > 0.15


@pytest.mark.parametrize("step", [1, 0.1, 5])
def test_values_in_steps_make_no_comb(step):
    y = step * np.arange(100, 171).repeat(8)
    ax = plots.margin(ps.Model("y ~ 1", {"y": y}, margin="kde"))
    assert_allclose(ax.patches[0].get_data().values, 1 / (71 * step))


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_the_least_of_rounded_values_gets_no_sliver_of_a_bin(step):
    y = step * np.round(np.random.default_rng(0).uniform(5, 50, 500) / step)
    heights, edges, _ = (
        plots.margin(ps.Model("y ~ 1", {"y": y}, margin="kde")).patches[0].get_data()
    )
    widths = np.diff(edges)
    assert widths.min() > 0.8 * np.median(widths)
    assert edges[0] < y.min() and heights @ widths == pytest.approx(1)


def test_a_heavy_tail_does_not_press_the_median_against_the_axis():
    data = DATA.assign(y=np.exp(2.5 * DATA["y"]))
    ax = plots.quantiles(ps.Model("y ~ s(x)", data).fit("laplace", 1, 50))
    heights = (ax.transData + ax.transAxes.inverted()).transform(line(ax, "median").T)[:, 1]
    assert 0.25 < np.median(heights) < 0.75


def test_the_ticks_of_a_map_do_not_overprint():
    data = pd.DataFrame({"lon": DATA["x"] / 9 - 93.69, "lat": DATA["w"] / 9 + 42, "y": DATA["y"]})
    figure = ps.Model("y ~ te(lon, lat)", data).fit("laplace", 1, 50).plot()
    figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in figure.axes[0].get_xticklabels()]
    assert all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))
