"""One file a prior: b'Σb, the precision P, and draws from the hyperprior."""

from pysmooth.errors import InputError, suggest
from pysmooth.priors.base import Settings
from pysmooth.priors.bvsc import BVSC
from pysmooth.priors.hsc import HSC
from pysmooth.priors.psc import PSC

_COPULAS = {settings.name: settings for settings in (PSC(), HSC(), BVSC())}


def resolve(copula: str | Settings) -> Settings:
    """Return the settings for a copula's name, or the settings given."""
    if isinstance(copula, Settings):
        return copula
    if not isinstance(copula, str) or copula.lower() not in _COPULAS:
        raise InputError(f"There is no copula {copula!r}. {suggest(copula, _COPULAS)}")
    return _COPULAS[copula.lower()]
