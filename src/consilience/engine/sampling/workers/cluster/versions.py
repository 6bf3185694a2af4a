"""What must be the same on every machine. Workers are asked for it first, so this imports nothing heavy."""

import sys
from importlib import metadata

from consilience.version import __version__

# Tasks travel as bytecode, which lasts for one minor release of Python.
VERSIONS = {
    "consilience": __version__,
    "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{name: metadata.version(name) for name in ("llvmlite", "numpy", "scipy")},
}
