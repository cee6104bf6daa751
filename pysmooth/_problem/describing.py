"""The lines that a model and a fit print about their structure, each with its title."""

import numpy as np

from pysmooth._base.display import listed
from pysmooth._base.noise import NORMAL
from pysmooth._design.covariates import MISSING, is_factor
from pysmooth._margins.masses import unrounded
from pysmooth._problem.structure import Structure

Lines = list[tuple[str, str]]

_MOST_NAMED = 5


def title(structure: Structure) -> str:
    """Name the kind of model."""
    return "Joint model" if structure.joint else "Copula smoother"


def describe(structure: Structure, terms: bool = True) -> Lines:
    """Return the lines that a model and a fit both show."""
    recipe, joint, margin = structure.recipe, structure.joint, structure.margin
    reason = structure.reason and f"as {structure.reason}"
    noise = structure.noise.describe() if structure.noise != NORMAL else ""
    if joint:
        lines = [
            ("support", ", ".join(filter(None, [_support(structure), reason]))),
            ("margin", "a spline on " * bool(joint.spline) + unrounded(margin).describe()),
            ("noise", noise or ("free" if "noise" in joint.priors else "normal")),
        ]
    else:
        lines = [
            ("copula", repr(recipe.copula)),
            ("margin", margin.describe()),
            ("chosen", reason),
            ("noise", noise),
        ]
    lines = [("formula", recipe.formula), *lines, *describe_rows(structure)]
    for name, part in structure.parts.items() if terms else ():
        for position, term in enumerate(part.design.terms):
            lines.append(("" if position else name.replace("mean", "terms"), term.describe()))
    return [(heading, text) for heading, text in lines if text]


def describe_rows(structure: Structure) -> Lines:
    """Return the lines on how the response was observed."""
    rows, roles = structure.responses, structure.recipe.roles
    coded = (f"{label} = {code}" for code, label in enumerate(structure.recipe.labels))
    lines = [("rows", f"{len(rows):,}"), ("labels", ", ".join(coded))]
    lines.append(("gaps", _gaps(structure)))
    if rows.weights is not None:
        lines.append(("weights", f"{roles.weights}, worth {rows.weights.sum():,.0f} rows"))
    chance = structure.joint and structure.joint.law == "hazard"
    effect = "the rate of events" if chance else "the mean"
    named = [
        ("exposure", roles.exposure and f"{roles.exposure}, which multiplies {effect}"),
        ("exposure", roles.at_risk and f"{roles.at_risk}, which makes zeros rarer"),
        ("trials", roles.trials),
        ("entry", roles.entry and f"{roles.entry}, below which no row was seen"),
        ("precision", roles.precision and f"{roles.precision}, which divides the variance"),
        ("time", " within each ".join(roles.in_time) + _of_ties(structure)),
    ]
    lines += [(heading, text or "") for heading, text in named]
    if rows.side is not None:
        right, left = np.isinf(rows.ends()[1]).sum(), (rows.side < 0).sum()
        between = f", {rows.censored.sum() - right - left:,} in an interval" * bool(roles.upper)
        columns = ", ".join(filter(None, [roles.censored, roles.event, roles.upper]))
        lines.append(
            ("censored", f"{columns}: {right:,} on the right, {left:,} on the left{between}")
        )
    return [(heading, text) for heading, text in lines if text]


def _gaps(structure: Structure) -> str:
    if not structure.recipe.keeps_gaps:
        return ""
    data = structure.data.drop(columns=structure.recipe.roles.upper or [])
    gaps = data.apply(lambda column: column == MISSING if is_factor(column) else column.isna())
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    named = [f"{name} ({count:,})" for name, count in counts.items() if count]
    return f"kept in {gaps.any(axis=1).sum():,} rows: {listed(named, _MOST_NAMED)}" if named else ""


def _of_ties(structure: Structure) -> str:
    tied = structure.calendar and (structure.calendar.times.gaps == 0).any()
    return "; rows at one time share their serial noise, unless series parts them" * bool(tied)


def _support(structure: Structure) -> str:
    extra = ", with a regression for extra zeros" * bool(structure.zeros)
    if structure.recipe.labels:
        return "the labels below"
    if trials := structure.recipe.roles.trials:
        return f"whole numbers from 0 up to {trials}{extra}"
    margin = structure.margin if structure.counts_events else structure.margin.times(None)
    low, high = margin.from_latent(np.array([-np.inf, np.inf]))
    kind = "whole numbers" if structure.discrete else "numbers"
    ends = f" from {low:g}" * bool(low > -np.inf) + f" up to {high:g}" * bool(high < np.inf)
    masses = [f", with a point mass at {atom:g}" for atom in margin.atoms if atom or not extra]
    return (kind + ends if ends else f"all {kind}") + extra + "".join(masses)
