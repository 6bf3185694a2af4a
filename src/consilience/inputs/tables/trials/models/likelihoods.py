"""The likelihood of each kind of arm, given its predictor on the additive scale.

A trial's weight is already in its data, as a smaller sample: that raises its likelihood to the power of the weight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.models.arms import NumberedArm
from consilience.inputs.tables.trials.models.priors import half_normal
from consilience.inputs.tables.trials.models.scales import INVERSES, applied, binomial_link
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.inputs.tables.trials.written import VAGUE

LINK_WORDS = {"cloglog": "complementary log-log", "": "identity"}


@dataclass
class Likelihoods:
    """Writes the arms' likelihoods. `observations` and `predictors` are then by trial and treatment.

    `shiftable` is the variable in which a check may move an arm against its trial's others.
    """

    script: Script
    outcome: TrialOutcome
    predictor: str
    shiftable: str
    observations: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)
    predictors: dict[str, dict[str, str]] = field(default_factory=dict)
    words: list[str] = field(default_factory=list)
    priors: dict[str, str] = field(default_factory=dict)

    def write(self, arms: Sequence[NumberedArm]) -> None:
        for kinds, write in (
            (("binary",), self._binomial),
            (("rate",), self._poisson),
            (("continuous", "contrasts"), self._normal),
            (("ordered",), self._ordered),
        ):
            if own := [each for each in arms if each.trial.reports in kinds and not each.is_origin]:
                write(own)

    def _weight(self, trial: Trial) -> float:
        return self.outcome.settings.weights.get(trial.risk_of_bias, 1.0)

    def _start(self, arms: Sequence[NumberedArm], heading: str, kind: str) -> tuple[list[str], str]:
        """The arms' names, and the predictor of the j-th."""
        script = self.script
        is_weighted = any(self._weight(each.trial) != 1 for each in arms)
        script.heading(heading + (" A weight is already in the data, as a smaller sample." if is_weighted else ""))
        names = [each.trial.name if self.outcome.is_pooled else each.name for each in arms]
        if arms[-1].number == len(arms):
            return names, f"{self.predictor}[{script.j}]"
        return names, f"{self.predictor}[{script.data(f'{kind}.arm', (each.number for each in arms))}[{script.j}]]"

    def _record(self, each: NumberedArm, node: str, estimand: str) -> None:
        trial, treatment = each.trial.name, each.arm.treatment
        self.observations.setdefault(trial, {})[treatment] = (node,)
        self.predictors.setdefault(trial, {})[treatment] = f"{self.shiftable}[{each.number}]"
        is_alone = sum(each.trial.reports != "contrasts" or arm.se > 0 for arm in each.trial.arms) == 1
        self.script.observe(node, estimand, trial, "" if is_alone else treatment, each.arm.cell)

    def _binomial(self, arms: Sequence[NumberedArm]) -> None:
        script, j, link = self.script, self.script.j, binomial_link(self.outcome.settings.measure)
        names, predictor = self._start(arms, "Events out of a total.", "binomial")
        events = script.data("events", (each.arm.events * self._weight(each.trial) for each in arms), names)
        total = script.data("total", (each.arm.total * self._weight(each.trial) for each in arms))
        risk, times = script.variable("arm.risk", names), [each.arm.follow_up for each in arms]
        if is_timed := link == "cloglog" and any(map(math.isfinite, times)):
            follow_up = script.data("follow.up", (time if math.isfinite(time) else 1 for time in times))
            predictor = f"log({follow_up}[{j}]) + {predictor}"
        with script.loop(j, f"1:{len(arms)}"):
            script.line(f"{applied(link, f'{risk}[{j}]')} <- {predictor}")
            script.line(f"{events}[{j}] ~ dbin({risk}[{j}], {total}[{j}])")
        for number, each in enumerate(arms, 1):
            self._record(each, f"{events}[{number}]", f"{risk}[{number}]")
        offset = ", offset by the log of the follow-up" if is_timed else ""
        self.words.append(f"binomial, with the {LINK_WORDS.get(link, link)} link{offset}")

    def _poisson(self, arms: Sequence[NumberedArm]) -> None:
        script, j = self.script, self.script.j
        names, predictor = self._start(arms, "Events over an exposure.", "poisson")
        events = script.data("count", (each.arm.events * self._weight(each.trial) for each in arms), names)
        exposure = script.data("exposure", (each.arm.exposure * self._weight(each.trial) for each in arms))
        rate = script.variable("arm.rate", names)
        with script.loop(j, f"1:{len(arms)}"):
            script.line(f"log({rate}[{j}]) <- {predictor}")
            script.line(f"{events}[{j}] ~ dpois({rate}[{j}] * {exposure}[{j}])")
        for number, each in enumerate(arms, 1):
            self._record(each, f"{events}[{number}]", f"{rate}[{number}]")
        self.words.append("Poisson, with the log link")

    def _normal(self, arms: Sequence[NumberedArm]) -> None:
        script, j, measure = self.script, self.script.j, self.outcome.settings.measure
        kinds = {each.trial.reports for each in arms}
        means = "standardised means (Hedges's g)" if measure == "standardised mean difference" else "means"
        what = " and ".join(
            words for kind, words in (("continuous", means), ("contrasts", "contrasts")) if kind in kinds
        )
        names, predictor = self._start(arms, f"The {what}, with their standard errors.", "normal")
        own = [(arm_estimates(each.trial, measure), each.arm.treatment, self._weight(each.trial)) for each in arms]
        value = script.data("estimate", (found.values[treatment] for found, treatment, _ in own), names)
        se = script.data("se", (math.sqrt(found.variances[treatment] / weight) for found, treatment, weight in own))
        with script.loop(j, f"1:{len(arms)}"):
            script.line(f"{value}[{j}] ~ dnorm({predictor}, pow({se}[{j}], -2))")
        for number, each in enumerate(arms, 1):
            self._record(each, f"{value}[{number}]", f"{self.predictor}[{each.number}]")
        self.words.append(f"normal for the {what}, with known standard errors")

    def _ordered(self, arms: Sequence[NumberedArm]) -> None:
        script, j, k, categories = self.script, self.script.j, self.script.k, self.outcome.categories
        link = binomial_link(self.outcome.settings.measure)
        cut, cuts = self._cuts(arms)
        _, predictor = self._start(arms, "Counts in ordered categories. A higher predictor raises them.", "ordered")
        cells = [(each, cell) for each in arms for cell in each.arm.categories]
        spans = [" to ".join(dict.fromkeys((categories[cell.first], categories[cell.last]))) for _, cell in cells]
        names = [f"{each.name}: {span}" for (each, _), span in zip(cells, spans, strict=True)]
        ends = [0, *accumulate(len(each.arm.categories) for each in arms)]
        counts = [cell.count * self._weight(each.trial) for each, cell in cells]
        count = script.data("people", counts, names)
        total = script.data("arm.size", (sum(counts[start:end]) for start, end in pairwise(ends)))
        lowest, highest = script.data("lowest", (end + 1 for end in ends[:-1])), script.data("highest", ends[1:])
        below = script.data("cut.below", (cuts.index(cell.first) + 1 if cell.first in cuts else 0 for _, cell in cells))
        above, share = script.variable("at.least", names), script.variable("share", names)
        low, high = f"{lowest}[{j}]", f"{highest}[{j}]"
        with script.loop(j, f"1:{len(arms)}"):
            script.line(f"{above}[{low}] <- 1")
            with script.loop(k, f"({low} + 1):{high}"):
                script.line(f"{above}[{k}] <- {INVERSES[link]}({predictor} - {cut}[{below}[{k}]])")
                script.line(f"{share}[{k} - 1] <- {above}[{k} - 1] - {above}[{k}]")
            script.line(f"{share}[{high}] <- {above}[{high}]")
            script.line(f"{count}[{low}:{high}] ~ dmulti({share}[{low}:{high}], {total}[{j}])")
        for each, (start, end) in zip(arms, pairwise(ends), strict=True):
            self._record(each, f"{count}[{start + 1}:{end}]", f"{share}[{start + 1}:{end}]")
        self.words.append(f"multinomial, with the cumulative {link} link and cut-offs that the trials share")

    def _cuts(self, arms: Sequence[NumberedArm]) -> tuple[str, list[int]]:
        """The variable of the cut-offs, and the category just above each.

        A trial's baseline absorbs a shift in all its cut-offs. So each set that trials link starts from 0.
        """
        script, by_trial, linked = self.script, dict[str, set[int]](), list[set[int]]()
        for each in arms:
            by_trial.setdefault(each.trial.name, set()).update(cell.first for cell in each.arm.categories[1:])
        for own in by_trial.values():
            apart = [other for other in linked if not other & own]
            linked = [*apart, own.union(*(other for other in linked if other & own))]
        cuts = sorted(set[int]().union(*linked))
        previous = {upper: lower for own in linked for lower, upper in pairwise(sorted(own))}
        script.heading("The cut-off below each category, on the latent scale.")
        names, prior = [self.outcome.categories[each] for each in cuts], half_normal(VAGUE, script.cell)
        cut = script.variable("cut.off", names)
        if previous:
            gap = script.variable("cut.gap", [self.outcome.categories[each] for each in sorted(previous)])
            with script.loop(script.k, f"1:{len(previous)}"):
                script.define(f"{gap}[{script.k}]", prior)
            self.priors["cut-offs"] = f"{prior.words} for each gap"
        for number, category in enumerate(cuts, 1):
            value = "0"
            if category in previous:
                value = f"{cut}[{cuts.index(previous[category]) + 1}] + {gap}[{sorted(previous).index(category) + 1}]"
            script.line(f"{cut}[{number}] <- {value}", names[number - 1])
        return cut, cuts
