"""Whatever the settings, the BUGS that is written binds, and draws no warning about itself."""

from dataclasses import replace

import pytest
from trial_outcomes import outcome, study_of, trial

from consilience.analysis.problem.problem import pose
from consilience.inputs.study.reading import study_of as study_of_bugs
from consilience.inputs.tables.trials.models.standalone import standalone
from consilience.inputs.tables.trials.written import ModelVariation

# Treatments are named like the model's own counters and variables.
ARMS = [
    {"j": (9, 50), "k": (12, 50), "Placebo": (20, 50), "events": (7, 40)},
    {"j": (0, 30), "k": (0, 30)},
    {"k": (25, 25), "events": (20, 20)},
    {"Placebo": (15, 60), "j": (9, 60)},
    {"Placebo": (30, 60), "j": (19, 60)},
    {"Placebo": (8, 70), "k": (4, 60)},
    {"Placebo": (11, 70), "k": (9, 60)},
    {"j": (5, 30), "events": (6, 30)},
]
BINARY = [
    trial(f"T{n}", arms, covariates={"age": n**2}, subgroup="ab"[n % 2], risk_of_bias=("low", "high")[n % 3 == 0])
    for n, arms in enumerate(ARMS)
]
CONTRASTS = [
    replace(BINARY[0], name=name, reports="contrasts", arms=trial(name, arms, "contrasts").arms)
    for name, arms in (
        ("U", {"j": (0, 0), "k": (0.1, 0.1)}),
        ("V", {"j": (0, 0.1), "k": (0.1, 0.1), "events": (0, 0.1)}),
    )
]
EVERYTHING = {
    "covariates": ("baseline risk", "age"),
    "subgroup": "setting",
    "classes": {"Placebo": "none", "j": "drug", "k": "drug", "events": "other"},
    "bias": {"high": "dnorm(0, 25)"},
    "weights": {"high": 0.7},
    "baseline": "pooled",
}


@pytest.mark.parametrize("measure", ["odds ratio", "risk ratio", "risk difference", "hazard ratio"])
@pytest.mark.parametrize("settings", [{"effects": "common"}, EVERYTHING])
def test_a_model_and_its_variations_draw_no_warning(measure, settings):
    study = study_of(outcome(BINARY + CONTRASTS, measure, **settings))
    assert not pose(study).all_warnings
    for variation, kept in ((ModelVariation("random", True), study.sources), (ModelVariation(), ["T1", "T7", "U"])):
        alone = standalone(study.trials[0], variation, kept)
        problem = pose(study_of_bugs(alone.model, [alone.data]))
        assert len(problem.graph.observations) == sum(map(len, alone.account.observations.values()))
