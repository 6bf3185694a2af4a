"""The models: their files and data, the quantities that are judged, and what JAGS needs besides."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from consilience import examples
from consilience.inputs.study.reading import open_study
from peers import simulated
from peers.simulated import Data

FILES = Path(__file__).parent / "models"
DATA_SEED = 1
COLD_ESS = 1000


@dataclass(frozen=True)
class Jags:
    """`edits` are patterns in the BUGS file and their replacements, which the `note` explains in the table."""

    warmup: int = 1000
    inits: Callable[[Data], Data] = lambda _: {}
    edits: tuple[tuple[str, str], ...] = ()
    modules: tuple[str, ...] = ("glm",)
    note: str = ""

    def edited(self, text: str) -> str:
        for pattern, replacement in self.edits:
            text, count = re.subn(pattern, replacement, text, flags=re.DOTALL)
            if count != 1:
                raise ValueError(f"The model has changed: {pattern} matches {count} times.")
        return text


@dataclass(frozen=True)
class Model:
    """An example, unless it has a `simulate`. `family` names its files, and `rearrange` suits its data to them."""

    name: str
    quantities: list[str]
    ess: int
    jags: Jags
    family: str = ""
    simulate: Callable[[np.random.Generator], Data] | None = None
    rearrange: Callable[[Data], Data] = dict

    @property
    def text(self) -> str:
        file = FILES / f"{self.family}.bug" if self.simulate else examples.HOME / self.name / "model.bug"
        return file.read_text()

    @cached_property
    def data(self) -> Data:
        """Arrays, with NaN for what is missing."""
        if not self.simulate:
            return {name: datum.values for name, datum in open_study(self.name).data.items()}
        made = self.simulate(np.random.default_rng(DATA_SEED))
        return {name: np.array(values, float) for name, values in made.items()}


def write_json(data: Data, file: Path) -> None:
    """Whole numbers are written as such, for Stan."""

    def plain(values: np.ndarray) -> object:
        if (values == np.round(values)).all():
            return values.astype(int).tolist()
        return np.where(np.isnan(values), None, values).tolist()

    file.write_text(json.dumps({name: plain(np.asarray(values)) for name, values in data.items()}))


def _each(name: str, first: int, last: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(first, last + 1)]


def _truth(example: str, _: Data) -> Data:
    """The values that an example's data were simulated from: better start values than any user would have."""
    folder = examples.HOME / example
    return {name: datum.values for name, datum in open_study(folder / "model.bug", [folder / "truth.txt"]).data.items()}


def _prenatal_inits(_: Data) -> Data:
    """Near what the direct evidence suggests."""
    return {"a": 0.1, "b": 0.01, "c": 0.02, "d": 0.02, "e": 0.0005, "f": 0.3, "g": 0.8, "h": 0.4, "w": 0.1}


def _london_inits(data: Data) -> Data:
    shares = data["y.natsal"] / data["n.natsal"]
    return {
        "log.pop": np.log(data["y.ons"]),
        "rho": np.r_[shares, 1 - shares.sum()],
        "gamma": data["y.gumcad"] / np.r_[data["n.gumcad"], data["y.gumcad"][:3]],
        "p.gmshs": data["y.gmshs"] / data["n.gmshs"],
    }


def _network_inits(data: Data) -> Data:
    return {"sd": 1, "mu": np.zeros(int(data["ns"])), "d": np.r_[np.nan, np.zeros(int(data["nt"]) - 1)]}


def _survival_inits(data: Data) -> Data:
    return {"v": 1, "t": np.where(data["censored"], data["limit"] + 1, np.nan)}


def _network(trials: int, ess: int, warmup: int) -> Model:
    quantities, simulate = [*_each("d", 2, simulated.TREATMENTS), "sd"], partial(simulated.network, trials=trials)
    jags = Jags(warmup, _network_inits)
    return Model(f"network-{trials}", quantities, ess, jags, "network", simulate, simulated.by_arm)


_HPV_EDITS = (
    (r"    infected\[t\] <- .*?1\.0E-12\)\n", ""),
    (r"    for \(t in 1:960\) \{\n      for .*?\n    \}\n", (FILES / "hpv-months.jags").read_text()),
    (r"1:policies(.*)1:policies(.*)1:policies", r"1:1\g<1>1:1\g<2>1:1"),
)
PRENATAL = Model("prenatal-hiv", list("abcdefghw"), 50_000, Jags(inits=_prenatal_inits), "prenatal")
_ALL = [
    PRENATAL,
    Model(
        "network-meta-analysis",
        [*_each("d", 2, 4), "sd"],
        10_000,
        Jags(inits=_network_inits, edits=((r"rank\(d\[\], k\)", "sum(d[] <= d[k])"),), note="`rank` is rewritten"),
    ),
    Model(
        "london-msm",
        [
            *("all.undiagnosed", "all.infected", "current.undiagnosed"),
            *(*_each("undiagnosed", 1, 3), *_each("diagnosed", 1, 2), *_each("u", 1, 2), *_each("d", 1, 2)),
        ],
        COLD_ESS,
        Jags(10_000, _london_inits),
    ),
    Model(
        "hiv-burden",
        [
            *("all.undiagnosed", "all.infected", "share.diagnosed"),
            *(f"undiagnosed.{group}" for group in ("african", "msm", "injectors", "others")),
        ],
        COLD_ESS,
        Jags(2000, partial(_truth, "hiv-burden")),
    ),
    Model(
        "hiv-incidence",
        ["mean.incidence", "undiagnosed[8]", "incidence.change", *_each("incidence", 1, 7), *_each("diagnosis", 1, 7)],
        COLD_ESS,
        Jags(
            inits=partial(_truth, "hiv-incidence"),
            edits=(
                (r"  state\[1:T, 1:5\] <- .*D\(C\[5\], t\) <- \w+", (FILES / "incidence-solution.jags").read_text()),
            ),
            modules=("glm", "msm"),
            note="`mexp`, of its `msm` module, solves the differential equations",
        ),
    ),
    Model(
        "hpv-natural-history",
        [*_each("progress", 1, 5), *_each("regress", 2, 4), "pmax", "tmax", "multiplier", "lifetime.risk[1]"],
        COLD_ESS,
        Jags(
            20,
            partial(_truth, "hpv-natural-history"),
            edits=_HPV_EDITS,
            note="its monthly loop is rearranged, without the three cohorts that only the decision needs",
        ),
    ),
    _network(50, 10_000, 1000),
    _network(1000, COLD_ESS, 200),
    Model(
        "logistic",
        ["a", *_each("b", 1, 3), "s"],
        COLD_ESS,
        Jags(50, lambda _: {"s": 1}),
        "logistic",
        simulated.logistic,
    ),
    Model(
        "latent-class",
        ["prevalence", *_each("se", 1, 4), *_each("sp", 1, 4)],
        10_000,
        Jags(200, lambda data: {"z": data["y"].sum(axis=1) >= 2}),
        "latent_class",
        simulated.latent_class,
        simulated.by_pattern,
    ),
    Model(
        "survival",
        ["v", "a", *_each("b", 1, 2)],
        10_000,
        Jags(200, _survival_inits),
        "survival",
        simulated.survival,
        simulated.by_exposure,
    ),
]
MODELS = {model.name: model for model in _ALL}
