"""The game in JAX. Importing this module registers `KoboldIsing-v0` with gymnax.

It needs the extra `jax`: `pip install 'kobold-gym[jax]'`.
"""

from ..support.imports import needing_extra

with needing_extra("jax", __name__, "flax", "gymnax", "jax"):
    import gymnax

from .env import KoboldIsing
from .params import EnvParams
from .returns import expected_return

__all__ = ["EnvParams", "KoboldIsing", "expected_return"]

if KoboldIsing.ID not in gymnax.registered_envs:  # a notebook may reload this module
    gymnax.register(KoboldIsing.ID, KoboldIsing)
