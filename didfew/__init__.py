"""Difference-in-differences inference when few groups are treated."""

from typing import TYPE_CHECKING, Any

from didfew.errors import DidfewError
from didfew.version import __version__

if TYPE_CHECKING:
    from didfew.api import Results, Simulation, run, simulate

__all__ = ["DidfewError", "Results", "Simulation", "__version__", "run", "simulate"]


def __getattr__(name: str) -> Any:
    """Load numpy and the rest only when they are needed, so that `--help` is quick."""
    if name in __all__:
        from didfew import api

        return getattr(api, name)
    raise AttributeError(f"module 'didfew' has no attribute '{name}'")
