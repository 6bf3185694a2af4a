"""The Evidence table: a row for each result, with what it estimates."""

from collections.abc import Sequence
from dataclasses import replace

from consilience.inputs.spreadsheets.sheet import CellValue
from consilience.inputs.tables.columns import (
    ESTIMATES,
    KIND,
    NOTES,
    PARAMETERS,
    PRIOR_PATTERN,
    RESULTS,
    SCALE,
    USE,
    YES_OR_NO,
)
from consilience.inputs.tables.schema import Column, TableSchema


class _EvidenceSchema(TableSchema):
    def fits(self, row: Sequence[CellValue]) -> bool:
        """Parameters with estimates, priors and no source are not evidence."""
        has_priors = PARAMETERS.fits(row) and PARAMETERS.columns_in(row) & {"prior", "family"}
        return super().fits(row) and (not has_priors or "source" in self.columns_in(row))


EVIDENCE = _EvidenceSchema(
    "Evidence",
    (
        Column(
            "source",
            "A name for the study or register. Rows with the same name are checked together.",
            aliases="sources, study, item, name, trial, author, data source, source name, study name",
            as_text=True,
        ),
        ESTIMATES,
        *RESULTS,
        SCALE,
        KIND,
        Column(
            "random effect",
            "yes lets rows that estimate the same thing truly differ. Or name the SD between them, to share it.",
            aliases="random effects, random, heterogeneity",
            pattern="yes|y|true|1|1.0|x|✓|no|n|false|0|0.0|none",
        ),
        Column(
            "bias",
            "A prior for how far off the row is, such as ratio 1 (0.5 to 2). Without the word ratio it is a log odds "
            "ratio, a log ratio or a difference.",
            aliases="bias term, bias prior",
            holds="prior",
            as_text=True,
            pattern=rf"(?![\d/ ]+$){PRIOR_PATTERN}",
        ),
        Column(
            "weight",
            "From 0 to 1: 0.5 counts the row as half its size.",
            aliases="weights, likelihood weight",
            holds="number",
            pattern=r"0?[.,]\d+|[01]|\d\d?(?:[.,]\d+)? ?%|100 ?%",
        ),
        replace(USE, aliases="include, included, used", usual=True),
        Column(
            "independent",
            "yes says that the row is no arm or contrast of a trial, though it looks like one.",
            YES_OR_NO,
            usual=False,
        ),
        Column(
            "prior",
            "For a lone table: the prior of the one parameter that the row estimates.",
            usual=False,
            holds="prior",
            as_text=True,
            pattern=PRIOR_PATTERN,
        ),
        NOTES,
    ),
    signature=({"estimates"}, {"events", "estimate", "lower", "interval"}),
    holds_data=True,
    adjustments=("weight", "bias", "random effect"),
    # A row that is left out may still give its source to the next, and its prior to a parameter.
    selects_own_rows=True,
)
