"""The results as Markdown tables, and their places in a page."""

import math
import re
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path

from peers import criticism
from peers.catalogue import MODELS, Model
from peers.programs import JAGS, PROGRAMS, US
from peers.results import Results
from peers.verdicts import Figures, agree, figures

LEAST_MEAN_RATIO, LEAST_RATIO, LEAST_CRITICISM_RATIO, MOST_FIT_SECONDS = 5, 0.5, 10, 1.5
NUTS_PEERS = [name for name in PROGRAMS if name not in (US, JAGS)]
UNMEASURED = "not measured"
Target = tuple[str, str, bool | None]


def _number(value: float, digits: int = 2) -> str:
    if not 0 < value < math.inf:
        return f"{value:g}"
    places = digits - 1 - math.floor(math.log10(value))
    return f"{round(value, places):,.{max(places, 0)}f}"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _fault(found: Figures) -> str:
    return f"not converged, R-hat {found.rhat:.2f}" if not found.converged else "" if found.agrees else "disagrees"


def _rate(found: Figures) -> str:
    return _number(found.rate, 3) if found.counts else f"({_number(found.rate)}; {_fault(found)})"


def _cold(found: Figures) -> str:
    seconds = f"{_number(found.cold)} s"
    if not found.converged:
        return f"over {seconds}"
    text = seconds if found.reached else f"about {seconds}, extrapolated"
    return text if found.agrees else f"{text}; disagrees"


class Tables:
    def __init__(self, results: Results) -> None:
        self._results = results
        self._figures = {name: figures(model, results) for name, model in MODELS.items()}

    def blocks(self) -> dict[str, str]:
        """By the name of the marker that each goes under."""
        return {
            "setting": self._setting(),
            "efficiency": self._efficiency(),
            "cold": self._by_program(_cold),
            "memory": self._by_program(lambda found: f"{_number(found.megabytes)} MB"),
            "criticism": self._criticism(),
            "commands": self._commands(),
            "targets": self._targets(),
        }

    def _setting(self) -> str:
        distinct = self._results.distinct
        versions = (f"{p.title} {' and '.join(distinct('version', n)) or 'was not run'}" for n, p in PROGRAMS.items())
        dates, machines = " and ".join(distinct("date")), " and on ".join(distinct("machine"))
        return f"Measured on {dates}, on {machines}.\nVersions: {'; '.join(versions)}."

    def _cells(self, model: Model, written: Callable[[Figures], str]) -> list[str]:
        def cell(name: str) -> str:
            if found := self._figures[model.name].get(name):
                return written(found)
            return str(self._results.found(model.name, name)) if PROGRAMS[name].has(model) else ""

        return [f"`{model.name}`", *map(cell, PROGRAMS)]

    def _by_program(self, written: Callable[[Figures], str]) -> str:
        header = ["Model", *(program.title for program in PROGRAMS.values())]
        return _table(header, (self._cells(model, written) for model in MODELS.values()))

    def _ratios(self, peer: str, bounds: bool = False) -> dict[str, float]:
        """Our rate over the peer's. With `bounds`, also where the peer did not converge, which flatters its rate."""
        return {
            model: found[US].rate / found[peer].rate
            for model, found in self._figures.items()
            if US in found and peer in found and found[US].counts
            if found[peer].counts or (bounds and not found[peer].converged)
        }

    def _efficiency(self) -> str:
        counted, bounded, rows = self._ratios(JAGS), self._ratios(JAGS, bounds=True), []
        for name, model in MODELS.items():
            label, *cells = self._cells(model, _rate)
            to_jags = (
                _number(counted[name]) if name in counted else name in bounded and f"(over {_number(bounded[name])})"
            )
            to_others = [ratios[name] for ratios in map(self._ratios, NUTS_PEERS) if name in ratios]
            rows.append([label, *cells, to_jags or "", _number(min(to_others)) if to_others else ""])
        header = ["Model", *(program.title for program in PROGRAMS.values()), "Ours / JAGS", "Ours / best other"]
        notes = [f"- JAGS's `{name}` differs: {model.jags.note}." for name, model in MODELS.items() if model.jags.note]
        if alone := [name for name, found in self._figures.items() if US in found and not found[US].checked]:
            notes.append(f"- No peer converged on {_listed(alone)}, so nothing checks our posterior there.")
        notes.append(
            f"- The data of {_listed(name for name, model in MODELS.items() if model.simulate)} are simulated."
        )
        return "\n".join([_table(header, rows), "", *notes])

    def _criticism(self) -> str:
        ours, theirs = self._results.criticism(US), self._results.criticism(JAGS)
        if not (ours and theirs):
            return "The criticism was not measured for both programs."
        rows = [["consilience: 13 runs, with each split from its refit", ours.wall, ours.cpu]]
        rows += [
            ["JAGS: 25 runs", theirs.wall, theirs.cpu],
            ["JAGS: the same 13", theirs.shared_wall, theirs.shared_cpu],
        ]
        header = [f"Each run to ESS {criticism.ESS:,}", "From a cold start", "CPU time, without starting or compiling"]
        return _table(header, ([name, f"{_number(wall)} s", f"{_number(cpu)} s"] for name, wall, cpu in rows))

    def _command_times(self) -> dict[str, list[float]]:
        turns = self._results.found("commands", US)
        return {} if isinstance(turns, str) else {words: [turn[words] for turn in turns] for words in turns[0]}

    def _commands(self) -> str:
        rows = (
            [f"`consilience {words}`", f"{statistics.median(times):.2f} s", f"{min(times):.2f} s to {max(times):.2f} s"]
            for words, times in self._command_times().items()
        )
        return _table(["Command", "Median", "Range"], rows)

    def _targets(self) -> str:
        targets = [*self._efficiency_targets(), *map(self._cold_target, NUTS_PEERS)]
        targets += [self._fit_target(), *self._criticism_targets()]
        verdicts = {True: "met", False: "**missed**", None: ""}
        return _table(["Target", "Measured", "Verdict"], ([name, text, verdicts[met]] for name, text, met in targets))

    def _efficiency_targets(self) -> list[Target]:
        mean = f"ESS per CPU second: a geometric mean of {LEAST_MEAN_RATIO} times JAGS's"
        counted, bounded = self._ratios(JAGS), self._ratios(JAGS, bounds=True)
        if not counted:
            return [(mean, UNMEASURED, None)]
        ratio, bound = (statistics.geometric_mean(each.values()) for each in (counted, bounded))
        found: list[Target] = [(mean, f"{_number(ratio)}, on {_of_all(counted)}", ratio >= LEAST_MEAN_RATIO)]
        if len(bounded) > len(counted):
            name = "The same with JAGS's unconverged runs, as a lower bound only"
            found.append((name, f"over {_number(bound)}, on {_of_all(bounded)}", None))
        worst = min(counted, key=counted.__getitem__)
        lost = [
            name for name, each in self._figures.items() if JAGS in each and each[JAGS].counts and name not in counted
        ]
        text = f"{_number(counted[worst])} times, on `{worst}`"
        if lost:
            text += f"; none of ours counts on {_listed(lost)}"
        return [*found, ("No model under half of JAGS", text, counted[worst] >= LEAST_RATIO and not lost)]

    def _cold_target(self, peer: str) -> Target:
        name = f"Cold start: ahead of {PROGRAMS[peer].title} on every model"
        leads = {
            model: found[peer].cold / found[US].cold if found[US].counts and found[US].reached else 0
            for model, found in self._figures.items()
            if US in found and peer in found
        }
        if not leads:
            return name, UNMEASURED, None
        worst, ahead = min(leads, key=leads.__getitem__), sum(lead > 1 for lead in leads.values())
        text = f"ahead on {ahead} of {len(leads)}; at worst {_number(leads[worst])} times as fast, on `{worst}`"
        return name, text, ahead == len(leads)

    def _fit_target(self) -> Target:
        name = f"`fit` of the prenatal model in {MOST_FIT_SECONDS} s"
        if not (times := self._command_times().get("fit prenatal-hiv")):
            return name, UNMEASURED, None
        return name, f"{statistics.median(times):.2f} s", statistics.median(times) <= MOST_FIT_SECONDS

    def _criticism_targets(self) -> list[Target]:
        name = f"The prenatal criticism {LEAST_CRITICISM_RATIO} times as fast as JAGS's 25 runs"
        ours, theirs = self._results.criticism(US), self._results.criticism(JAGS)
        if not (ours and theirs):
            return [(name, UNMEASURED, None)]
        sound, wall, cpu = ours.converged and agree(ours, theirs), theirs.wall / ours.wall, theirs.cpu / ours.cpu
        caveats = "" if theirs.converged else "; JAGS was cut short"
        if not sound:
            caveats += "; unconverged or in disagreement"
        return [
            (f"{name}, from a cold start", f"{_number(wall)} times{caveats}", sound and wall >= LEAST_CRITICISM_RATIO),
            ("The same, in CPU time without starting or compiling", f"{_number(cpu)} times", None),
        ]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _of_all(ratios: dict[str, float]) -> str:
    return f"{len(ratios)} of {len(MODELS)} models"


def rewrite(page: Path, blocks: dict[str, str]) -> list[str]:
    """Put each block between its markers, and return the names of those that have none."""
    text, lost = page.read_text(), []
    for name, block in blocks.items():
        start, end = f"<!-- benchmark:{name} -->", f"<!-- /benchmark:{name} -->"
        if found := re.search(f"{start}.*?{end}", text, re.DOTALL):
            text = f"{text[: found.start()]}{start}\n\n{block}\n\n{end}{text[found.end() :]}"
        else:
            lost.append(name)
    page.write_text(text)
    return lost
