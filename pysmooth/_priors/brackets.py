"""From the brackets of a formula, such as (x | g), to the groups of correlated coefficients."""

from dataclasses import replace

import numpy as np

from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Factor, Numeric
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula
from pysmooth._design.terms.base import Term
from pysmooth._priors.components import Components
from pysmooth._priors.ridges import Group


def with_brackets(prior: Components, design: Design, formula: Formula) -> Components:
    """Correlate the offsets and the slopes in numbers that share a bracket, as in (x | g)."""
    groups = []
    for bracket, specs in formula.brackets.items():
        names = [set(bracket.group)] * bracket.offsets + [set(spec.names) for spec in specs]
        effects = [k for each in names for k in _plain_terms(design, each, set(bracket.group))]
        if len(effects) > 1:
            groups.append(_group(prior, design, effects))
    return replace(prior, ridges=replace(prior.ridges, groups=tuple(groups)))


def _group(prior: Components, design: Design, effects: list[int]) -> Group:
    terms, root = [design.terms[k] for k in effects], prior.ridges.root
    pairs = zip(effects, terms, strict=True)
    columns = np.array([np.flatnonzero(prior.terms == k)[t.by_level()[:, 0]] for k, t in pairs])
    if columns.max() >= root.shape[1]:
        raise InputError(
            f"{terms[0].name!r} has too many levels for its slopes to be correlated with its "
            "offsets. Write || in place of |."
        )
    loadings = np.diag(root[:, columns[:, 0]].max(axis=0))
    if _at_zero(terms[0]) is None:
        loadings[0, 1:] = np.diag(loadings)[1:] * [_at_zero(term) for term in terms[1:]]
    return Group(tuple(term.name for term in terms), columns, loadings)


def _plain_terms(design: Design, names: set[str], group: set[str]) -> list[int]:
    """Return the position of any term in these columns that has one coefficient for each group."""
    return [
        k
        for k, term in enumerate(design.terms)
        if {each.name for each in term.inputs} == names
        and {each.name for each in term.inputs if isinstance(each, Factor)} == group
        and term.by_level().shape[1] == 1
    ][:1]


def _at_zero(term: Term) -> float | None:
    """Return a slope's column where its numbers are 0; None for offsets."""
    lines = [
        (-each.edges[0] / np.ptp(each.edges) - part.zero) / part.unit
        for each, part in zip(term.inputs, getattr(term, "parts", ()), strict=False)
        if isinstance(each, Numeric)
    ]
    return float(np.prod(lines)) if lines else None
