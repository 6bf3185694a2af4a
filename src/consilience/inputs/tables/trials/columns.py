"""The Trials and Accuracy tables, and how their headers are told from those of the other tables."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue, cell_text
from consilience.inputs.tables.columns import DECISION, ESTIMATES, PARAMETERS
from consilience.inputs.tables.schema import (
    FIGURES,
    MAX_COLUMNS,
    MAX_HEADING,
    PERCENTILE,
    Column,
    TableSchema,
    is_numeric,
)
from consilience.inputs.tables.trials.headings import Heading, arm_column, has_results, read_headings
from consilience.inputs.tables.trials.vocabulary import (
    ACCURACY_COLUMNS,
    ACCURACY_SETTINGS,
    TRIAL_COLUMNS,
    TRIAL_SETTINGS,
)

# The table of study.toml that holds the settings.
KEY = "trials"
NAMING = {"study", "author", "id"}
TWO_BY_TWO = ("TP", "FP", "FN", "TN")
_FORMULAS = TableSchema("", (ESTIMATES,))
_LIKE_ESTIMATES = re.compile(r"(?i)\b(?:estima|param|formul|quantit)")


def headings_of(row: Sequence[CellValue]) -> tuple[Heading | None, ...]:
    return read_headings(tuple(" ".join(cell_text(cell).split()) for cell in row[:MAX_COLUMNS]))


def _has_formulas(row: Sequence[CellValue]) -> bool:
    """Whether a column says what each row estimates, as in Evidence, Proposed and Parameters."""
    return any(map(_FORMULAS.column, row[:MAX_COLUMNS]))


class _StudiesSchema(TableSchema):
    def is_header(self, row: Sequence[CellValue]) -> bool:
        found = self.columns_in(row)
        is_near = found & NAMING and any(name == "treatment" or self.holds(name, *FIGURES) for name in found)
        return self.fits(row) or (bool(is_near) and not _has_formulas(row) and not self._is_another(row))

    def _is_another(self, row: Sequence[CellValue]) -> bool:
        has_costs = DECISION.fits(row) and DECISION.columns_in(row) & {"cost", "net benefit"}
        return bool(has_costs) or (PARAMETERS.fits(row) and "prior" in PARAMETERS.columns_in(row))

    def has_data(self, rows: CellRows) -> bool:
        """A list of the studies, with their treatments and sizes, has none."""
        found = set().union(*map(self.columns_in, rows[:HEADER_WITHIN])) - {"total", "follow up", "arms"}
        has_settings = any(row and self.setting(row[0]) for row in rows[:HEADER_WITHIN])
        return has_settings or any(self.holds(name, *FIGURES) for name in found)


class _AccuracySchema(_StudiesSchema):
    def fits(self, row: Sequence[CellValue]) -> bool:
        found = self.columns_in(row)
        counts = found & {*TWO_BY_TWO, "with condition", "without condition"}
        return len(counts) > 2 and not _has_formulas(row)


class _TrialsSchema(_StudiesSchema):
    def header_columns(self, row: Sequence[CellValue]) -> list[Column | None]:
        return [self.column(heading.column) if heading else None for heading in headings_of(row)]

    def columns_in(self, row: Sequence[CellValue]) -> set[str]:
        cells = [cell for cell in row[:MAX_COLUMNS] if cell != ""]
        # Most rows are data, and are told from a header at once.
        numbers = sum(is_numeric(cell) and not PERCENTILE.fullmatch(str(cell)) for cell in cells)
        if len(cells) < 2 or 2 * numbers >= len(cells):
            return set()
        found = [heading.column for heading in headings_of(row) if heading and heading.column != "notes"]
        return set(found) if 2 * numbers < len(found) else set()

    def is_header(self, row: Sequence[CellValue]) -> bool:
        if len(found := self.columns_in(row)) < 2 or self._may_be_evidence(row) or ACCURACY.fits(row):
            return False
        has_arms = any(each and each.arm for each in headings_of(row)) or ("treatment" in found and has_results(found))
        has_arms = has_arms or {"treatment", "comparator", "estimate"} <= found
        return has_arms or super().is_header(row)

    def _may_be_evidence(self, row: Sequence[CellValue]) -> bool:
        """Counts of one arm are not pooled if a heading may be a slip for estimates."""
        is_one_arm = self.columns_in(row).isdisjoint(("treatment", "estimate"))
        is_one_arm = is_one_arm and not any(each and each.arm for each in headings_of(row))
        return _has_formulas(row) or (is_one_arm and any(_LIKE_ESTIMATES.search(str(cell)) for cell in row))

    def fits(self, row: Sequence[CellValue]) -> bool:
        """Whether it has all that an arm or a contrast needs, and the study's name unless each row is a trial."""
        found = self.columns_in(row)
        if not found or self._may_be_evidence(row) or self._is_another(row) or ACCURACY.fits(row):
            return False
        headings = [each for each in headings_of(row) if each]
        columns = [each.column for each in headings]
        values = [each for each in headings if each.column in ("events", "mean", "estimate")]
        if any(each.arm for each in values) or (has_results(found) and max(map(columns.count, ("events", "mean"))) > 1):
            return True
        if not found & NAMING or ("treatment" not in found and PARAMETERS.fits(row)):
            return False
        has_error = found & {"se", "variance", "lower", "interval"} or any(each.measure for each in values)
        is_ordered = columns.count("category") > 1 and "treatment" in found
        # One cell may hold 12 of 100, or a mean with its spread.
        has_arms = "treatment" in found and bool(found & {"events", "mean"})
        return has_results(found) or bool("estimate" in found and has_error) or is_ordered or has_arms

    def joined_header(self, upper: Sequence[CellValue], lower: Sequence[CellValue]) -> list[str] | None:
        """Each arm's columns take the one label that stands anywhere above them, and an estimate its measure."""
        pairs = [(cell_text(high), cell_text(low)) for high, low in zip_longest(upper, lower, fillvalue="")]
        first = next((high for high, _ in pairs if high), "")
        if (
            not first
            or first.startswith("#")
            or self.setting(first)
            or any(is_numeric(high) for high, _ in pairs if high)
        ):
            return None
        joined, arms = [low or high for high, low in pairs], _runs_of_an_arm([low for _, low in pairs])
        labels = [{pairs[place][0] for place in run} - {""} for run in arms]
        is_spanned = len(arms) > 1 and all(len(own) == 1 for own in labels)
        for run, (label, *_) in zip(arms, labels, strict=True) if is_spanned else ():
            for place in run:
                joined[place] = f"{pairs[place][1]} [{re.sub(r'[][()]', '', label[:60])}]"
        over = ""
        for place, ((high, low), alone) in enumerate(zip(pairs, headings_of([low for _, low in pairs]), strict=False)):
            column = alone.column if alone and joined[place] == low else ""
            over = (high or over) if column in ("estimate", "lower", "upper", "interval") else ""
            if over and over != low and (own := headings_of([over])[0]) and own.column in ("estimate", "interval"):
                is_spanned = True
                joined[place] = f"{over} [{low}]" if column == "estimate" and own.measure else f"{low} [{over}]"
        return [text[:MAX_HEADING] for text in joined] if is_spanned else None


def _runs_of_an_arm(headings: list[str]) -> list[list[int]]:
    """The places of each arm's columns. A new arm starts wherever the first one's first heading stands again."""
    runs, previous = list[list[int]](), -2
    for place, text in enumerate(headings):
        # A percentage may stand among an arm's columns.
        if not arm_column(text):
            if place == previous + 1 and "%" in text:
                previous = place
            continue
        if not runs or place > previous + 1 or text in (headings[each] for each in runs[-1]):
            runs.append([])
        runs[-1].append(place)
        previous = place
    # A lone column of treatments is the row's, and no arm's.
    if sum(arm_column(text) == "treatment" for text in headings) == 1:
        runs = [[place for place in run if arm_column(headings[place]) != "treatment"] for run in runs]
    texts = [sorted(headings[place] for place in run) for run in runs]
    return [run for run, own in zip(runs, texts, strict=True) if own and texts.count(own) > 1]


TRIALS: TableSchema = _TrialsSchema(
    "Trials",
    TRIAL_COLUMNS,
    # The longest signature wins where another table fits too, as Decision does an intervention and its effect.
    signature=({"study"}, {"treatment"}, {"events", "mean", "estimate"}),
    settings=TRIAL_SETTINGS,
    holds_data=True,
    # A row that is left out may still give its study's name to the next.
    selects_own_rows=True,
    reads_own_header=True,
    mention=r"\b(?:effect|risk|rate|mean)[\w.]{0,40}\[\D|\beffect\[|\bpooled\b|\bheterogeneity\b",
)
ACCURACY: TableSchema = _AccuracySchema(
    "Accuracy",
    ACCURACY_COLUMNS,
    signature=({"study"}, {"TP"}, {"TN"}),
    settings=ACCURACY_SETTINGS,
    holds_data=True,
    selects_own_rows=True,
    reads_own_header=True,
    mention=r"\b(?:sensitivity|specificity)\b",
)
