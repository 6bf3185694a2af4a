"""The protocol between the benchmark and a timed Python process. It runs in a folder that holds its inputs."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

# nutpie's default, and less than half of Stan's and NumPyro's. Every NUTS peer is given it.
WARMUP = 400
CHAINS, CORES = 4, 2
ANSWER = "answer: "


def answer(**fields: float) -> None:
    print(f"\n{ANSWER}{json.dumps(fields)}", flush=True)


def orders() -> tuple[str, int, list[str]]:
    """The model's family, the seed and the quantities."""
    return sys.argv[1], int(sys.argv[2]), sys.argv[3:]


def data() -> dict[str, np.ndarray]:
    return {name: np.array(values) for name, values in json.loads(Path("data.json").read_text()).items()}


def select_draws(variables: dict[str, np.ndarray], quantities: list[str]) -> np.ndarray:
    """From arrays of (chain, draw, ...), with elements named as in BUGS."""
    parts = (quantity.removesuffix("]").partition("[") for quantity in quantities)
    return np.array([variables[name][:, :, int(index) - 1] if index else variables[name] for name, _, index in parts])


def serve(draw: Callable[[int], np.ndarray], resumes: bool) -> None:
    """For each number that is read, draws and their cost. If `draw` `resumes` its chains, the costs add up."""
    answer()
    cpu = wall = 0.0
    for line in sys.stdin:
        cpu_before, wall_before = time.process_time(), time.monotonic()
        draws = draw(int(line))
        if not resumes:
            cpu = wall = 0.0
        cpu += time.process_time() - cpu_before
        wall += time.monotonic() - wall_before
        np.save("draws.npy", draws)
        answer(cpu=cpu, wall=wall)
