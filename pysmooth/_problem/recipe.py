"""What the user asked for: enough to build the same model on other rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.formula import Formula
from pysmooth._design.parser import parse
from pysmooth._design.roles import SIDES, Roles
from pysmooth._margins.responses import Responses
from pysmooth._margins.scipy_objects import as_code
from pysmooth._margins.support import UNBOUNDED, Support
from pysmooth._priors.base import Settings
from pysmooth._priors.psc import PSC
from pysmooth._tables.cells.spelling import Conventions

AUTO = "auto"
"""In place of a formula for the scale, the shape or the zeros: the mean's covariates."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments of `Model`, and how its table was read."""

    formula: str
    copula: Settings
    margin: Any
    scale: str | None
    calibrate: bool
    bounds: tuple[float, float]
    noise: str = "normal"
    roles: Roles = Roles()
    labels: tuple[str, ...] = ()
    """Those of a response that is not a number, the lowest first. Clean rows hold positions."""
    conventions: Conventions = field(default_factory=Conventions)
    """How the training table's file, or its text, was read."""
    shape: str | None = None
    zeros: str | None = None
    missing: str = "drop"

    @property
    def keeps_gaps(self) -> bool:
        """Whether rows with a missing covariate are used."""
        return self.missing == "keep"

    @property
    def is_free(self) -> bool:
        """Whether it asks for free noise or a shape."""
        return self.noise == "free" or self.shape is not None

    @property
    def joint_options(self) -> list[str]:
        """The other options that only the joint model has."""
        named = self.roles.named
        found: list[str] = [
            role for role in ("trials", "precision", "entry", "time") if role in named
        ]
        found += ["monotone"] * bool(self.mean.directions)
        return found + ["zeros"] * (self.zeros is not None)

    @property
    def is_joint(self) -> bool:
        """Whether this is the joint model, and not the paper's."""
        return bool(self.is_free or self.joint_options or (self.labels and self.roles.exposure))

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """The "mean" formula, and any for the "scale", "shape" and "zeros" that are written out."""
        others = {"scale": self.scale, "shape": self.shape, "zeros": self.zeros}
        return {"mean": parse(self.formula)} | {
            part: parse(text, response=False, intercept=part == "zeros")
            for part, text in others.items()
            if text is not None and not (isinstance(text, str) and text == AUTO)
        }

    @property
    def mean(self) -> Formula:
        return self.formulas["mean"]

    @property
    def response(self) -> str:
        return str(self.mean.response)

    @property
    def name_of_mean(self) -> str:
        """What the mean of the response is, in words."""
        if len(self.labels) == 2:
            return f"probability that {self.response} is {self.labels[1]}"
        return f"mean {'position ' * bool(self.labels)}of {self.response}"

    def with_formulas(self, formulas: Mapping[str, Formula]) -> "Recipe":
        """Return the recipe with these parts' formulas. A part with no terms left is turned off."""
        texts: dict[str, Any] = {
            "formula" if part == "mean" else part: str(each)
            if each.terms or each.intercept
            else None
            for part, each in formulas.items()
        }
        changed = replace(self, **texts)
        return changed if changed.is_joint == self.is_joint else replace(changed, shape=AUTO)

    def has_margin(self, *names: str) -> bool:
        """Say whether the margin is asked for by one of these names."""
        return isinstance(self.margin, str) and self.margin in names

    def responses(self, data: pd.DataFrame) -> Responses:
        """Return those of clean rows."""
        columns = {role: data[name] for role, name in vars(self.roles).items() if name}
        return responses_of(data[self.response].to_numpy(), columns)

    def support(self, data: pd.DataFrame) -> Support:
        """Return the values that the response of clean rows can take."""
        if self.labels:
            events = self.roles.exposure is not None
            return Support(self.bounds, discrete=not events, events=events)
        if self.has_margin("auto") or self.roles.trials:
            return Support.of(self.responses(data), self.bounds, strict=self.is_joint)
        events = self.has_margin("discrete") and self.roles.exposure is not None
        return Support(self.bounds, events=events)

    def call(self, function: str = "Model", table: str = "data", formula: str = "") -> str:
        """Return the text of a call of ``Model``, ``fit`` or ``auto``, on this table.

        Any `formula` is code that gives this recipe's own.
        """
        parts = {"scale": self.scale, "noise": self.noise, "shape": self.shape, "zeros": self.zeros}
        defaults = {"Model": (None, "normal", None, None), "fit": (AUTO, "free", AUTO, AUTO)}
        options = []
        if function in defaults:
            options += [f"copula=ps.{self.copula!r}"] * (self.copula != PSC())
            if not self.has_margin("auto"):
                options.append(f"margin={as_code(self.margin)}")
            options += ["calibrate=True"] * self.calibrate
            for (name, value), default in zip(parts.items(), defaults[function], strict=True):
                options += [f"{name}={value!r}"] * (value != default)
        elif "zeros" in self.formulas:
            options.append(f"zeros={self.zeros!r}")
        if self.bounds != UNBOUNDED and not self.labels:
            options.append(f"bounds={tuple(b if np.isfinite(b) else None for b in self.bounds)}")
        if self.keeps_gaps == (function == "Model"):  # which is not that function's default
            options.append(f"missing={self.missing!r}")
        options += [f"{role}={name!r}" for role, name in self.roles.named.items()]
        return f"ps.{function}({', '.join([formula or repr(self.formula), table, *options])})"


def responses_of(y: Array, found: Mapping[str, pd.Series]) -> Responses:
    """Return the responses, given the clean columns that fill their roles."""
    side = None
    if "censored" in found:
        side = found["censored"].cat.codes.to_numpy() - SIDES.index("none")
    elif "event" in found:
        side = 1 - found["event"].to_numpy(int)
    names = ("weights", "exposure", "trials", "upper", "entry")
    columns = {role: found[role].to_numpy() for role in names if role in found}
    if "upper" in found:
        # As in R's Surv, a row with no upper end is censored, unless a column says otherwise.
        upper = columns["upper"]
        side = np.isnan(upper).astype(int) if side is None else side
        side = np.where((side == 0) & (upper > y), 1, side)
        columns["upper"] = np.where((side > 0) & (upper > y), upper, np.inf)
    return Responses(y, side=side, **columns)
