"""On musl, as on Alpine, build a package that does not ask for what has no wheel there."""

import sysconfig
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface

# Without them Gibbs stands in for Stan, its kernels run as plain NumPy, and `auto` grows no trees.
NOT_ON_MUSL = ("stanli", "numba", "lightgbm")


class WithoutMissingWheels(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        if "musl" in (sysconfig.get_config_var("HOST_GNU_TYPE") or ""):
            needs = metadata["dependencies"]
            metadata["dependencies"] = [each for each in needs if not each.startswith(NOT_ON_MUSL)]
