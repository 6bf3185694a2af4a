"""The sections on trials and on test accuracy, in the order in which the report has them."""

from dataclasses import replace

from consilience.output.sections.trials import (
    accuracy,
    agreement,
    covariates,
    effects,
    inconsistency,
    leave_one_out,
    methods,
    priors,
    ranks,
    small_studies,
    studies,
    thresholds,
)

SECTIONS = [
    replace(studies.SECTION, methods=methods.OF_TRIALS),
    effects.SECTION,
    ranks.SECTION,
    covariates.SECTION,
    replace(accuracy.SECTION, methods=methods.OF_ACCURACY),
    agreement.SECTION,
    inconsistency.SECTION,
    replace(small_studies.SECTION, methods=methods.OF_SMALL_STUDIES),
    leave_one_out.SECTION,
    thresholds.SECTION,
    priors.SECTION,
]
