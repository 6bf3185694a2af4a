"""The sections on trials and on test accuracy, in the order in which the report has them."""

from consilience.output.sections.trials import (
    accuracy,
    agreement,
    covariates,
    effects,
    inconsistency,
    leave_one_out,
    priors,
    ranks,
    small_studies,
    studies,
    thresholds,
)

SECTIONS = [
    studies.SECTION,
    effects.SECTION,
    ranks.SECTION,
    covariates.SECTION,
    accuracy.SECTION,
    agreement.SECTION,
    inconsistency.SECTION,
    small_studies.SECTION,
    leave_one_out.SECTION,
    thresholds.SECTION,
    priors.SECTION,
]
