"""How far each trial, or each comparison's trials together, would have to be biased to change the best treatment.

Phillippo, Dias, Ades, Didelez and Welton (2018), JRSS A 181:843. A small bias moves a posterior mean by its covariance
with the score of that bias. That is exact at any size for normal data with common effects. Otherwise it is a linear
approximation, so the thresholds nearest to the evidence's own intervals are found again by refits.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from consilience.analysis.budget import Demand
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.check_results import BestTreatmentThreshold, BiasThresholds, ThresholdAnalysis
from consilience.analysis.trials.checks.evidence import OUTCOMES, UNCONVERGED, OutcomeEvidence, Pair
from consilience.analysis.trials.checks.residuals import arm_residuals
from consilience.analysis.trials.network import is_estimable
from consilience.engine import diagnostics
from consilience.inputs.tables.trials.dataset import Trial
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.language.maths.arrays import Array, joined

PURPOSE, ACTIVITY = "verifying thresholds", "Verifying thresholds"
# So many near thresholds of trials, and of comparisons, are verified, by so many refits at most and as a rule.
MAX_VERIFIED, MAX_REFITS, USUAL_REFITS = 3, 6, 2
# A bias is sought up to this ratio; for a difference, up to so many of the evidence's standard errors.
MAX_RATIO, MAX_ERRORS = 100, 50
# A search has ended when its next step is under this share of the threshold. A step at most multiplies the bias so.
TOLERANCE, MAX_GROWTH = 0.05, 3
# With random effects, an approximation under so many times the half-width of an interval could belong within it.
MARGIN = 2
BATCHES = 25
Z = float(special.ndtri(0.975))

Side: TypeAlias = Literal["lower", "upper"]
# The trials that are biased, their contrast, and the direction.
Search: TypeAlias = tuple[tuple[str, ...], Pair, Side]
SIDES: dict[Side, int] = {"lower": -1, "upper": 1}


def _no_threshold(verified: bool = False) -> BestTreatmentThreshold:
    return BestTreatmentThreshold(value=math.nan, se=math.nan, to="", verified=verified)


@dataclass(frozen=True, eq=False)
class ThresholdFinder:
    """The thresholds of one outcome that says which values are better."""

    evidence: OutcomeEvidence

    @cached_property
    def _merits(self) -> Array:
        """(treatment, chain, draw): the informed treatments' effects, with the higher the better."""
        return self._sign * self.evidence.synthesis.fit.draws_of(self.evidence.effect_slots(self.evidence.informed))

    @property
    def _sign(self) -> int:
        return 1 if self.evidence.outcome.settings.better == "higher" else -1

    @cached_property
    def _best(self) -> int:
        return int(self._merits.mean(axis=(1, 2)).argmax())

    @cached_property
    def _rivals(self) -> list[str]:
        return [name for k, name in enumerate(self.evidence.informed) if k != self._best]

    def _leads_in(self, merits: Array) -> Array:
        return np.delete(merits[self._best] - merits, self._best, axis=0)

    def _mean_leads(self, merits: Array) -> tuple[Array, Array]:
        """The best's mean lead over each rival, and its Monte Carlo error."""
        leads = self._leads_in(merits)
        return leads.mean(axis=(1, 2)), diagnostics.mcse(leads)

    @cached_property
    def _leads(self) -> tuple[Array, Array]:
        return self._mean_leads(self._merits)

    @cached_property
    def _slopes(self) -> dict[tuple[str, str], Array]:
        """By trial and treatment, (rival, batch): how fast each lead moves with a bias in that arm."""
        evidence, draws, found = self.evidence, self.evidence.synthesis.draws, dict[tuple[str, str], Array]()

        def in_batches(values: Array) -> Array:
            centred = values - values.mean(axis=1, keepdims=True)
            return np.asarray(centred[:, : draws.count - draws.count % BATCHES].reshape(len(values), BATCHES, -1))

        leads = in_batches(self._leads_in(self._sign * draws.nodes(evidence.effect_slots(evidence.informed))))
        for each in arm_residuals(evidence, draws, evidence.trials):
            slopes = np.einsum("rbd,abd->arb", leads, in_batches(each.scores)) / leads.shape[2]
            found |= {(each.trial.name, name): own for name, own in zip(each.trial.treatments, slopes, strict=True)}
        return found

    def _row(self, name: str, trials: list[Trial], pair: Pair) -> BiasThresholds:
        """A comparison's estimate is its trials' mean by inverse variances, which include that between trials."""
        evidence, measure = self.evidence, self.evidence.outcome.settings.measure
        values, errors = np.array([arm_estimates(trial, measure).contrast(*pair) for trial in trials]).T
        weights = 1 / (errors**2 + (0 if name else evidence.between_variance))
        se = float(weights.sum() ** -0.5)
        reach = math.log(MAX_RATIO) if evidence.scale.is_ratio else MAX_ERRORS * se
        batches = (
            np.sum([self._slopes[each.name, pair[0]] - self._slopes[each.name, pair[1]] for each in trials], 0) / 2
        )
        slopes, slope_errors = batches.mean(axis=1), diagnostics.batch_error(batches)
        leads, lead_errors = self._leads
        # A slope within its Monte Carlo error is taken for that of a rival which the bias does not touch.
        moving = np.flatnonzero(np.abs(slopes) > 3 * slope_errors)
        crossings, found = -leads[moving] / slopes[moving], dict.fromkeys(SIDES, _no_threshold())
        for side, sign in SIDES.items():
            if (within := (sign * crossings > 0) & (sign * crossings <= reach)).any():
                nearest = int(np.where(within, sign * crossings, np.inf).argmin())
                value, rival = float(crossings[nearest]), int(moving[nearest])
                error = math.hypot(lead_errors[rival], value * slope_errors[rival]) / abs(slopes[rival])
                found[side] = BestTreatmentThreshold(
                    value=value, se=float(error), to=self._rivals[rival], verified=False
                )
        return BiasThresholds(
            trial=name,
            treatment=pair[0],
            comparator=pair[1],
            estimate=float(weights @ values * se**2),
            se=se,
            reach=reach,
            lower=found["lower"],
            upper=found["upper"],
            sensitive=False,
        )

    @cached_property
    def _informative(self) -> dict[Pair, list[Trial]]:
        evidence, found = self.evidence, dict[Pair, list[Trial]]()
        for pair, trials in evidence.comparisons.items():
            for trial in trials if set(pair) <= set(evidence.informed) else ():
                first, second = (arm for arm in trial.arms if arm.treatment in pair)
                if is_estimable(trial, first, second, evidence.outcome.settings.measure):
                    found.setdefault(pair, []).append(trial)
        return found

    @cached_property
    def approximate(self) -> ThresholdAnalysis:
        """Every threshold by the linear approximation."""
        evidence = self.evidence
        if not evidence.outcome.settings.better:
            return {"reason": "The study does not say whether higher or lower is better, so no treatment is the best."}
        if len(evidence.informed) < 2:
            return {"reason": "The evidence does not bound the effect of any treatment against another."}
        if not evidence.allowed:
            return {"reason": UNCONVERGED}
        leads, errors = self._leads
        best, nearest = evidence.informed[self._best], int(leads.argmin())
        if leads[nearest] <= 2 * errors[nearest]:
            names = " and ".join(sorted((best, self._rivals[nearest])))
            return {"reason": f"{names} are too close to say which is the best, so any bias could decide it."}
        place = {trial.name: k for k, trial in enumerate(evidence.trials)}
        rows = [self._row(each.name, [each], pair) for pair, trials in self._informative.items() for each in trials]
        return {
            "best": best,
            "lead": {"value": float(leads[nearest]), "se": float(errors[nearest])},
            "trials": sorted(rows, key=lambda row: place[row["trial"]]),
            "comparisons": [self._row("", trials, pair) for pair, trials in self._informative.items()],
        }

    def _search_of(self, row: BiasThresholds, side: Side) -> Search:
        pair = row["treatment"], row["comparator"]
        return (row["trial"],) if row["trial"] else tuple(each.name for each in self._informative[pair]), pair, side

    @cached_property
    def _rows(self) -> dict[Search, BiasThresholds]:
        """The row of each threshold that the approximation found, the nearest in standard errors first."""
        rows = [*self.approximate.get("comparisons", []), *self.approximate.get("trials", [])]
        sides = [(row, side) for row in rows for side in SIDES if math.isfinite(row[side]["value"])]
        found: dict[Search, BiasThresholds] = {}
        for row, side in sorted(sides, key=lambda each: abs(each[0][each[1]]["value"]) / each[0]["se"]):
            found.setdefault(self._search_of(row, side), row)
        return found

    def _size(self, search: Search) -> float:
        return abs(self._rows[search][search[2]]["value"])

    @cached_property
    def searches(self) -> list[Search]:
        """Of the comparisons and of the trials: the thresholds that are nearest in standard errors, and the least."""
        chosen = set[Search]()
        for rows in (self.approximate.get("comparisons", []), self.approximate.get("trials", [])):
            own = {self._search_of(row, side) for row in rows for side in SIDES}
            nearest = [search for search in self._rows if search in own]
            chosen |= {*nearest[:MAX_VERIFIED], *sorted(nearest, key=self._size)[:1]}
        return [search for search in self._rows if search in chosen]

    def doubtful(self, verified: dict[Search, BestTreatmentThreshold | None]) -> list[Search]:
        """The untried thresholds that could be within their intervals, unless a verified one already is."""
        if self.evidence.outcome.settings.effects == "common":
            return []
        if any(each and abs(each["value"]) < Z * self._rows[search]["se"] for search, each in verified.items()):
            return []
        near = (search for search, row in self._rows.items() if self._size(search) < MARGIN * Z * row["se"])
        return [search for search in near if search not in verified]

    def verified(self, search: Search) -> BestTreatmentThreshold | None:
        """By the secant method, from the approximation. None if a refit fails or the search does not settle."""
        evidence, synthesis, (names, pair, side) = self.evidence, self.evidence.synthesis, search
        target = evidence.bias([trial for trial in evidence.trials if trial.name in names], pair)
        reach, sign, slots = self._rows[search]["reach"], SIDES[side], evidence.effect_slots(evidence.informed)
        size, points = self._size(search), {0.0: self._leads}
        for step in range(MAX_REFITS):
            seeds = synthesis.seeds / "threshold" / ascii((evidence.name, search, step))
            graph = target.biased_by(synthesis.graph, sign * size)
            if not (fit := synthesis.refit(graph, joined([]), slots, evidence.goal, seeds)):
                return None
            points[size] = self._mean_leads(self._sign * fit.draws_of(slots))
            crossing, error, rival = _crossing(points)
            if abs(crossing - size) <= max(TOLERANCE * size, min(2 * error, size / 2)):
                return BestTreatmentThreshold(value=sign * crossing, se=error, to=self._rivals[rival], verified=True)
            if crossing > size >= reach:
                return _no_threshold(verified=True)
            size = min(crossing, MAX_GROWTH * size, reach)
        return None

    def results(self, verified: dict[Search, BestTreatmentThreshold | None]) -> ThresholdAnalysis:
        def final(row: BiasThresholds) -> BiasThresholds:
            found = row.copy()
            for side in SIDES:
                found[side] = verified.get(self._search_of(row, side)) or row[side]
            found["sensitive"] = any(abs(found[side]["value"]) < Z * row["se"] for side in SIDES)
            return found

        found = self.approximate.copy()
        if "reason" not in found:
            found["trials"], found["comparisons"] = ([*map(final, found[key])] for key in ("trials", "comparisons"))
        return found


def _crossing(points: dict[float, tuple[Array, Array]]) -> tuple[float, float, int]:
    """The least size of bias at which a lead reaches 0, its Monte Carlo error, and the rival. Infinite if none falls.

    The `points` have the leads and their errors at some sizes. The line is through the two about the first loss of a
    lead. If none is lost yet, it is through the last and one that is well below it.
    """
    sizes = sorted(points)
    far = next((size for size in sizes if points[size][0].min() < 0), None)
    near = sizes[sizes.index(far) - 1] if far else max(size for size in sizes if size <= 0.7 * sizes[-1])
    far = far or sizes[-1]
    (first, first_errors), (last, last_errors) = points[near], points[far]
    with np.errstate(all="ignore"):
        shares = np.where(first > last, first / (first - last), np.inf)
    if (share := float(shares[rival := int(shares.argmin())])) == math.inf:
        return math.inf, 0.0, rival
    error = math.hypot((1 - share) * first_errors[rival], share * last_errors[rival]) / (first - last)[rival]
    return near + share * (far - near), float(error * (far - near)), rival


def _finders(analysis: Analysis) -> list[ThresholdFinder]:
    return [ThresholdFinder(evidence) for evidence in analysis[OUTCOMES] if not evidence.outcome.is_pooled]


def _searches(analysis: Analysis) -> list[tuple[ThresholdFinder, Search]]:
    """Every outcome's first, then every outcome's second, and so on."""
    every = [(k, finder, search) for finder in analysis[FINDERS] for k, search in enumerate(finder.searches)]
    return [(finder, search) for _, finder, search in sorted(every, key=lambda each: each[0])]


def _demands(analysis: Analysis) -> list[Demand]:
    if not (searches := _searches(analysis)):
        return []
    seconds = USUAL_REFITS * searches[0][0].evidence.refit_seconds
    return [Demand(PURPOSE, len(searches), seconds, least=1, refits=USUAL_REFITS)]


def _thresholds(analysis: Analysis) -> dict[str, ThresholdAnalysis]:
    synthesis, ledger = analysis.synthesis, analysis.ledger
    found: dict[ThresholdFinder, dict[Search, BestTreatmentThreshold | None]] = {
        finder: {} for finder in analysis[FINDERS]
    }

    def verify(searches: list[tuple[ThresholdFinder, Search]], activity: str) -> None:
        tasks = {
            (synthesis.seeds.path, "threshold", finder.evidence.name, search): partial(finder.verified, search)
            for finder, search in searches
        }
        for (finder, search), each in zip(searches, synthesis.workers.complete(activity, tasks), strict=True):
            found[finder][search] = each

    if searches := _searches(analysis):
        verify(searches[: ledger.take(PURPOSE)], ACTIVITY)
    if doubtful := [(finder, search) for finder, own in found.items() for search in finder.doubtful(own)]:
        activity, seconds = "Verifying doubtful thresholds", USUAL_REFITS * doubtful[0][0].evidence.refit_seconds
        count = ledger.follow_up(Demand(activity.lower(), len(doubtful), seconds, refits=USUAL_REFITS))
        verify(doubtful[:count], activity)
    return {finder.evidence.name: finder.results(own) for finder, own in found.items()}


FINDERS = Part("finders of thresholds", _finders, needs=(OUTCOMES,))
THRESHOLDS = Part("thresholds", _thresholds, needs=(FINDERS,), demands=_demands)
