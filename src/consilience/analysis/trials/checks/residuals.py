"""Each trial against what the model expects of it, by a normal approximation with its own effects integrated out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from consilience.analysis.leave_out import psis
from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.trials.checks.evidence import ContrastBias, OutcomeEvidence
from consilience.engine.graph.jacobian import at_centre
from consilience.engine.graph.simulation import Simulation
from consilience.inputs.tables.trials.dataset import Trial
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.language.maths.arrays import Array, joined

TRIALS_AT_A_TIME, MAX_DRAWS = 100, 2000
# The least share of an arm's information that is taken to be checked by the other evidence.
MIN_CHECKED = 0.05


@dataclass(frozen=True)
class ArmResiduals:
    """Each arm's estimate less its expected value, and the variance of that, as (arm, draw).

    Only their differences within the trial mean anything. The variances include half of that between trials.
    """

    trial: Trial
    values: Array
    variances: Array

    @property
    def scores(self) -> Array:
        """The slope of the trial's log likelihood in each arm's expected value."""
        weights = 1 / self.variances
        return np.asarray(weights * (self.values - (weights * self.values).sum(axis=0) / weights.sum(axis=0)))

    @property
    def log_likelihood(self) -> Array:
        """Of its contrasts, by draw, less a constant."""
        determinant = np.log(self.variances).sum(axis=0) + np.log((1 / self.variances).sum(axis=0))
        return np.asarray(-((self.scores * self.values).sum(axis=0) + determinant) / 2)


def arm_residuals(evidence: OutcomeEvidence, draws: Draws, chosen: Sequence[Trial]) -> Iterator[ArmResiduals]:
    graph, settings, roles = draws.graph, evidence.outcome.settings, evidence.model.nodes
    between = (
        draws.nodes(evidence.slots("heterogeneity"))[0] ** 2 if "heterogeneity" in roles else np.zeros(draws.count)
    )
    reported = joined([evidence.slots(role) for role in roles if not role.endswith(".new")])
    kept = (graph.free | graph.ancestors(reported))[draws.given]
    for start in range(0, len(chosen), TRIALS_AT_A_TIME):
        trials = chosen[start : start + TRIALS_AT_A_TIME]
        slots = {trial.name: [evidence.predictor(trial, name) for name in trial.treatments] for trial in trials}
        wanted = np.array([slot for own in slots.values() for slot in own if slot is not None])
        read = Simulation(graph, draws.given[kept], wanted).run(draws.values[kept], at_centre)
        for trial in trials:
            own = arm_estimates(trial, settings.measure)
            means = [np.zeros(1) if slot is None else read(np.array([slot]))[0] for slot in slots[trial.name]]
            values, variances = (np.array(list(each.values()))[:, None] for each in (own.values, own.variances))
            # Only their sum matters to two arms, and a lone contrast's comparator has none.
            variances = np.full((2, 1), variances.mean()) if len(variances) == 2 else variances
            variances = variances / settings.weights.get(trial.risk_of_bias, 1) + between / 2
            yield ArmResiduals(trial, values - [np.broadcast_to(each, draws.count) for each in means], variances)


def likeliest_bias(evidence: OutcomeEvidence, trial: Trial) -> ContrastBias:
    """That of its contrast; or with more arms, of the one that a score test blames most, with the rest as `parts`."""
    if len(trial.arms) == 2:
        return evidence.bias([trial], evidence.pair_of(trial))
    (own,) = arm_residuals(evidence, evidence.synthesis.draws, [trial])
    weights = 1 / own.variances
    information = (weights - weights**2 / weights.sum(axis=0)).mean(axis=1)
    checked = np.maximum(information - own.scores.var(axis=1), MIN_CHECKED * information)
    order = np.argsort(-(own.scores.mean(axis=1) ** 2) / checked)
    worst, *others = (evidence.arm_bias(trial, trial.treatments[k]) for k in order)
    return replace(worst, parts=tuple(others))


@dataclass(frozen=True)
class ContrastPrediction:
    """How well the other evidence predicts a trial's contrasts. `resolution` is the SD of the widest's error."""

    p: float
    p_mcse: float
    resolution: float
    freedom: int

    @property
    def mean_square(self) -> float:
        """About 1 for a trial that fits, as an observation's deviance is."""
        return float(special.chdtri(self.freedom, max(self.p, 1e-300))) / self.freedom


def contrast_predictions(evidence: OutcomeEvidence) -> dict[str, ContrastPrediction]:
    """For each trial that reweighting can leave out. It costs no refit, so it serves where there are too many."""
    draws, found = Draws.of(evidence.synthesis.fit, MAX_DRAWS), {}
    for each in arm_residuals(evidence, draws, evidence.trials):
        (weights,), (shape,) = psis.smoothed(-each.log_likelihood[None])
        if not shape < psis.trusted_below(draws.count):
            continue
        contrasts, size = each.values[1:] - each.values[0], len(each.values) - 1
        mean = contrasts @ weights
        spread = (weights * (contrasts - mean[:, None])) @ (contrasts - mean[:, None]).T
        covariances = spread + each.variances[0, :, None, None] + each.variances[1:].T[:, :, None] * np.eye(size)
        pulls = np.linalg.solve(covariances, np.broadcast_to(mean[:, None], (draws.count, size, 1)))[:, :, 0]
        squares = pulls @ mean
        tails = special.chdtrc(size, squares)
        p = float(weights @ tails)
        # The error of the mean moves p too, at the rate of the density of the squares.
        densities = np.exp(special.xlogy(size / 2 - 1, squares / 2) - squares / 2) / (2 * math.gamma(size / 2))
        moves = 2 * (weights * densities) @ pulls @ (contrasts - mean[:, None])
        error = float(weighted.error_of_sum(weights * (tails - p - moves)))
        widest = float(np.einsum("d,dii->i", weights, covariances).max())
        found[each.trial.name] = ContrastPrediction(p, error, math.sqrt(widest), size)
    return found
