"""Bayesian multi-parameter evidence synthesis: from a BUGS file to a checked decision."""

import importlib
from typing import TYPE_CHECKING, Any

from consilience.errors import InputError
from consilience.version import __version__

if TYPE_CHECKING:
    from consilience.api.model import Model, analyse, fit
    from consilience.api.prior import prior
    from consilience.api.results import Posterior, Results, load
    from consilience.api.voi import voi

__all__ = ["InputError", "Model", "Posterior", "Results", "__version__", "analyse", "fit", "load", "prior", "voi"]

# Imported on first use, so that `consilience --help` does not wait for NumPy and LLVM.
_MODULES = {"Model": "model", "analyse": "model", "fit": "model", "prior": "prior", "voi": "voi"} | dict.fromkeys(
    ("Posterior", "Results", "load"), "results"
)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'consilience' has no attribute '{name}'")
    return getattr(importlib.import_module(f"consilience.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
