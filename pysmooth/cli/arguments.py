"""The commands' arguments and help."""

import argparse
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from pysmooth._base.version import __version__
from pysmooth._engines import ENGINES
from pysmooth._fitting.learning import NOISES
from pysmooth.cli.commands import run_compare, run_fit, run_predict
from pysmooth.cli.exporting import run_export_stan
from pysmooth.cli.messages import say
from pysmooth.cli.names import AUTO, FIT, PLOT, STAN_FILES, SUMMARY, flag
from pysmooth.cli.reading_flags import add_read_flags


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, formatter_class=layout, allow_abbrev=False)
        # Before Python 3.14, argparse takes the bounds -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        say(f"error: {message.rstrip('.')}. See '{self.prog} --help'.")
        raise SystemExit(2)


def build_parser() -> _ArgumentParser:
    parser = _ArgumentParser(
        prog="pysmooth",
        description="Bayesian copula smoothers: the whole distribution of y given x.",
        epilog="Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"pysmooth {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str, run: Callable[..., None], flags: Callable[..., None], does: str, example: str
    ) -> None:
        sub = commands.add_parser(
            name,
            help=does,
            description=f"{does[0].upper()}{does[1:]}.",
            epilog=f"example:\n  pysmooth {name} {example}",
        )
        flags(sub)
        sub.add_argument("-q", "--quiet", action="store_true", help="report only what is amiss")
        if run is not run_compare:  # which reads no table
            add_read_flags(sub)
        sub.set_defaults(run=run, parser=sub)

    model = 'homes.csv "price ~ s(area) + s(age) + district" --out'
    does = "fit a model; save it with its summary and overview plot"
    command("fit", run_fit, _add_fit_flags, does, f"{model} homes --joint")
    does = "write the predictive mean and quantiles of each row as CSV"
    command("predict", run_predict, _add_predict_flags, does, "homes new.csv --keep id")
    does = "write what each covariate does to the response, with intervals, as CSV"
    command("compare", run_compare, _add_compare_flags, does, "homes --ratio")
    does = "write the Stan program and its JSON data, for CmdStan or cmdstanr"
    command("export-stan", run_export_stan, _add_export_flags, does, f"{model} stan")
    return parser


def _add_model_flags(parser: _ArgumentParser, files: Sequence[str]) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", type=Path, help="a text, workbook, Parquet, Stata or SPSS file")
    add(
        "formula",
        metavar="FORMULA",
        help='such as "y ~ s(x) + s(lon, lat) + w + C(code)": s() is a smooth, C() a factor, '
        "a bare column is linear or a factor by its content, and . is all other columns; "
        "s(x, by=g), te(a, b), a*b, (x | g) and trees(a, b, c) are interactions; "
        "a + b ~ x has two responses",
    )
    add("--out", metavar="DIR", type=Path, required=True, help=f"folder for {', '.join(files)}")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--joint",
        action="store_true",
        help="the joint model of ps.fit, which suits most analyses; it makes the defaults "
        "--noise free --scale auto --shape auto, and for Laplace --zeros auto and one chain",
    )
    add(
        "--copula",
        choices=["psc", "hsc", "bvsc"],
        type=str.lower,
        help="P-spline (default), horseshoe, or variable selection, which Stan cannot sample",
    )
    add(
        "--margin",
        metavar="NAME",
        type=_margin,
        help="auto (default), kde, smooth, joint, discrete, or a scipy.stats family such as gamma",
    )
    add(
        "--scale",
        metavar="TERMS",
        help='terms for the log noise variance, such as "s(x, k=8)"; or auto',
    )
    add("--shape", metavar="TERMS", help="terms for the skewness and tails of the noise; or auto")
    add(
        "--calibrate",
        action="store_true",
        default=None,
        help="adapt the latent scores to the fit; it helps with strong signals",
    )
    add(
        "--bounds",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=float,
        help="limits of the response, such as 0 inf; values on a limit make it a point mass",
    )
    add(
        "--noise",
        choices=NOISES,
        help="student resists outliers, and free has any shape; default normal",
    )
    add(
        "--zeros",
        metavar="TERMS",
        help='terms for the chance of an extra zero, such as "1"; or auto',
    )
    add(
        "--gaps",
        choices=("keep", "drop"),
        help="what becomes of rows that lack a covariate; --joint and --auto keep them",
    )
    for role, meaning in {
        "weights": "how many times each row counts",
        "exposure": "what multiplies the mean, such as years at risk",
        "censored": "true or 1 where the response is known only to be more; or left, right, none",
        "event": "true or 1 where the event was seen; the opposite of --censored",
        "upper": "the response lies above its value and at most here; blank for no limit",
        "entry": "the row was seen only because the response passed this, such as a deductible",
        "trials": "the number of trials, of which the response counts the successes",
        "precision": "what divides the noise variance, such as a number of readings",
        "time": "numbers or dates along which the noise is correlated",
        "series": "with --time, the series to which each row belongs",
    }.items():
        add(flag(role), metavar="COLUMN", help=meaning)
    add(
        "--labels",
        metavar="A,B,...",
        type=lambda text: [label.strip() for label in text.split(",")],
        help="the labels of an ordered response, the lowest first; two need no flag",
    )


def _add_export_flags(parser: _ArgumentParser) -> None:
    _add_model_flags(parser, STAN_FILES)
    parser.add_argument(
        "--new",
        metavar="FILE",
        type=Path,
        help="the rows at which predict.stan predicts; by default those of DATA",
    )


def _add_fit_flags(parser: _ArgumentParser) -> None:
    _add_model_flags(parser, [FIT, SUMMARY, PLOT])
    parser.add_argument(
        "--correlation",
        metavar="TERMS",
        help='for several responses, terms for their correlations, such as "1"; default auto',
    )
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--auto",
        action="store_true",
        help="fit several models and mix them by how they predict; of the flags for the model "
        f"and sampling it takes only {', '.join(map(flag, AUTO))}",
    )
    add(
        "--engine",
        choices=ENGINES,
        help="default auto: Stan for small models, else Gibbs or Laplace",
    )
    for name, meaning in {
        "chains": "number of chains (default 4)",
        "draws": "draws kept from each chain (default 1000)",
        "warmup": "iterations before the first draw (default: the sampler's choice)",
        "thin": "iterations for each kept draw (default: the sampler's choice)",
        "seed": "the same seed gives the same fit (default 1)",
        "n_jobs": "chains or models to run at once (default: all cores where that pays)",
    }.items():
        add(flag(name), metavar="N", type=int, help=meaning)
    add("--adapt-delta", metavar="P", type=float, help="Stan's target acceptance rate")


def _add_predict_flags(parser: _ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", type=Path, help="a saved fit, or the folder that 'fit' wrote")
    add(
        "data",
        metavar="DATA",
        type=Path,
        help="a text, workbook, Parquet, Stata or SPSS file of covariates",
    )
    add("--out", metavar="FILE", type=Path, help="write here, not to standard output")
    add(
        "--quantiles",
        metavar="P,P,...",
        type=_quantiles,
        default="0.05,0.5,0.95",
        help="probabilities between 0 and 1 (default %(default)s)",
    )
    add(
        "--tail-means",
        metavar="P,P,...",
        type=_quantiles,
        help="also write the expected shortfall: the mean above each of these quantiles",
    )
    add(
        "--exclude",
        metavar="COLUMN",
        action="append",
        default=[],
        help="leave out this covariate's effect, as for a typical group; may be repeated",
    )
    add("--explain", action="store_true", help="also write each covariate's part of the mean")
    add(
        "--extrapolate",
        action="store_true",
        help="continue the trend beyond the training range, where covariates are otherwise held",
    )
    add(
        "--keep",
        metavar="COLUMN",
        action="append",
        default=[],
        help="copy this column, such as an identifier, to the output; may be repeated",
    )


def _add_compare_flags(parser: _ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", type=Path, help="a saved fit, or the folder that 'fit' wrote")
    add("--ratio", action="store_true", help="divide, and do not subtract")
    add("--quantiles", metavar="P,P,...", type=_quantiles, help="compare these, and not the mean")


def _margin(name: str) -> Any:
    """Return the scipy.stats family of this name, or else the name for `Model` to judge."""
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else name


def _quantiles(text: str) -> list[float]:
    with suppress(ValueError):
        values = list(dict.fromkeys(map(float, text.split(","))))
        if all(0 < q < 1 for q in values):
            return values
    raise argparse.ArgumentTypeError(
        f"expected probabilities between 0 and 1 such as 0.1,0.5,0.9, not {text!r}"
    )
