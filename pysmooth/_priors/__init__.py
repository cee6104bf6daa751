"""One file a prior: b'Σb, the precision P, and draws from the hyperprior."""

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._priors.base import Settings
from pysmooth._priors.bvsc import BVSC
from pysmooth._priors.hsc import HSC
from pysmooth._priors.psc import PSC

_COPULAS = {settings.name: settings for settings in (PSC(), HSC(), BVSC())}


def resolve(copula: str | Settings) -> Settings:
    """Return the settings for a copula's name, or the settings given."""
    if isinstance(copula, Settings):
        return copula
    if not isinstance(copula, str) or copula.lower() not in _COPULAS:
        raise InputError(f"There is no copula {copula!r}. {suggest(copula, _COPULAS)}")
    return _COPULAS[copula.lower()]
