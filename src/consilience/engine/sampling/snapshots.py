"""Chains as plain arrays, from which they go on exactly as they would have."""

from dataclasses import fields
from typing import Any

import numpy as np

from consilience.engine.density.density import Density, Form, Program
from consilience.engine.density.whitening import Whitening
from consilience.engine.sampling.chain import Adapted, Tuning
from consilience.engine.sampling.chains import CHAINS, Chains
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers import Workers
from consilience.language.maths.arrays import Array

STATE = (
    "draws",
    "diverged",
    "positions",
    "abandoned",
    "trimmed",
    "local_modes",
    "work",
    "rejections",
    "steps",
    "_rounds",
)


def snapshot(chains: Chains) -> dict[str, np.ndarray]:
    parts: dict[str, Any] = {"form": chains.density.form, "tuning": chains.tuning, "whitening": chains.tuning.whitening}
    parts |= {f"adapted {chain}": adapted for chain, adapted in enumerate(chains.adapted if chains.is_warm else ())}
    values = {f"chains.{name}": getattr(chains, name) for name in STATE}
    for prefix, part in parts.items():
        values |= {f"{prefix}.{field.name}": getattr(part, field.name) for field in (fields(part) if part else ())}
    return {key: np.asarray(value) for key, value in values.items() if not isinstance(value, Whitening | None)}


def restored(arrays: dict[str, np.ndarray], program: Program, weights: Array, seeds: Seeds, workers: Workers) -> Chains:
    def part(prefix: str) -> dict[str, Any]:
        own = {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}
        return {name: value if value.ndim else value.item() for name, value in own.items()}

    chains = Chains.unstarted(Density(program, weights, Form(**part("form."))), seeds, workers)
    chains.tuning = Tuning(**part("tuning."), whitening=Whitening(**own) if (own := part("whitening.")) else None)
    vars(chains).update(part("chains."))
    chains.adapted = [Adapted(**own) for chain in range(CHAINS) if (own := part(f"adapted {chain}."))]
    if chains.adapted:
        chains.warmed_for = chains.density, chains.tuning
    return chains
