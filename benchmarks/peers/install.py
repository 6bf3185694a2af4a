"""Install the peers that are not the system's, apart from the project's own environment."""

import shutil
import subprocess
import sys

from peers.programs import PROGRAMS, in_python, stan
from peers.runs import Settings


def install(settings: Settings) -> None:
    settings.home.mkdir(parents=True, exist_ok=True)
    if not all(PROGRAMS[name].version(settings) for name in ("numpyro", "pymc")):
        python = in_python.python(settings)
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "numpyro", "pymc", "nutpie", "numba"], check=True)
    if stan.version(settings):
        return
    if manager := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None):
        channel = ["--override-channels", "-c", "conda-forge"]
        subprocess.run([manager, "create", "-q", "-y", "-p", stan.prefix(settings), *channel, "cmdstan"], check=True)
    else:
        print("Stan was not installed: that needs micromamba, mamba or conda on the PATH.", file=sys.stderr)
