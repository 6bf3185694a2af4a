"""NumPyro and PyMC, from a virtual environment of their own."""

import shutil
import subprocess
from pathlib import Path

from peers.catalogue import COLD_ESS, Model, write_json
from peers.programs.hosted import Hosted
from peers.runs import Run, Settings, run_to_targets

ADVICE = "Add --install."
XLA = {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"}


def python(settings: Settings) -> Path:
    return settings.home / "py/bin/python"


def version(package: str, helper: str, settings: Settings) -> str | None:
    if not python(settings).exists():
        return None
    code = f"from importlib.metadata import version as v; print(v({package!r}), 'with {helper}', v({helper!r}))"
    return subprocess.run([python(settings), "-c", code], capture_output=True, text=True).stdout.strip() or None


def _caches(folder: Path) -> dict[str, str]:
    return {"PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}", "NUMBA_CACHE_DIR": str(folder / "numba")}


def _run(module: str, environment: dict[str, str], model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    write_json(model.rearrange(model.data), folder / "data.json")
    orders = [model.family, str(seed), *model.quantities]
    with Hosted(python(settings), module, orders, folder, settings, environment) as child:
        child.wait_until_compiled()
        return run_to_targets(child, [COLD_ESS, settings.ess(model.ess)], settings.cap)


def prepare_numpyro(_: Path, settings: Settings) -> None:
    """Its libraries are read from the disk once, untimed."""
    subprocess.run([python(settings), "-c", "import numpyro"], capture_output=True)


def run_numpyro(model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    return _run("with_numpyro", XLA, model, seed, folder, settings)


def prepare_pymc(folder: Path, settings: Settings) -> None:
    """Each run starts from the cache that an unrelated model left, as a user's new model would."""
    cache, primed = settings.folder / "pymc-cache", settings.folder / "pymc-primed"
    if not primed.exists():
        write_json({}, folder / "data.json")
        with Hosted(
            python(settings), "with_pymc", ["primer", "1", "centre"], folder, settings, _caches(cache)
        ) as child:
            child.wait_until_compiled()
        shutil.copytree(cache, primed)


def run_pymc(model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    # Numba finds its cached code by path, so the copy goes where the original was made.
    cache = settings.folder / "pymc-cache"
    shutil.rmtree(cache, ignore_errors=True)
    shutil.copytree(settings.folder / "pymc-primed", cache)
    return _run("with_pymc", _caches(cache), model, seed, folder, settings)
