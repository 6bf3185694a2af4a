"""The measure of an outcome, from its settings, its headings and what its rows report."""

from collections.abc import Iterator

from consilience.errors import listing
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import plain
from consilience.inputs.tables.trials.dataset import POOLED_MEASURES, Measure, Reported
from consilience.inputs.tables.trials.reading.header import ADDITIVE
from consilience.inputs.tables.trials.reading.records import grouped
from consilience.inputs.tables.trials.reading.reports import RowReport
from consilience.inputs.tables.trials.reading.settings import OutcomeSettings, inapplicable
from consilience.inputs.tables.trials.vocabulary import MEASURE_NAMED, MEASURES
from consilience.messages import note, warning

# The usual one is first.
OF_ARMS: dict[Reported, tuple[Measure, ...]] = {
    "binary": ("odds ratio", "risk ratio", "risk difference", "hazard ratio"),
    "rate": ("rate ratio", "hazard ratio"),
    "continuous": ("mean difference", "standardised mean difference"),
    "ordered": ("odds ratio", "standardised mean difference"),
}
OF_ONE_ARM: dict[Reported, tuple[Measure, ...]] = {"binary": ("proportion",), "rate": ("rate",)}
OF_CONTRASTS: tuple[Measure, ...] = (*(each for each in MEASURES if each not in POOLED_MEASURES), "difference")
# In order of preference. The others rest on more than the data say, or are a matter of choice.
DEFAULTS: tuple[Measure, ...] = ("rate ratio", "rate", "odds ratio", "proportion", "mean difference", "difference")
IN_WORDS = {
    "binary": "events of a total",
    "rate": "events in an exposure",
    "continuous": "means",
    "ordered": "ordered categories",
    "contrasts": "an estimate",
}


def measure_named(entry: Entry) -> Measure:
    return MEASURE_NAMED.get(plain(entry.text)) or MEASURE_NAMED[plain(entry.choice(MEASURES) or "odds ratio")]


def choose_measure(
    reports: list[RowReport], settings: OutcomeSettings, context: TranslationContext
) -> tuple[Measure, bool]:
    """The measure, and whether anything says that it is that one."""
    reports = [each for each in reports if each.kinds]
    treatments = {entry.text for each in reports for entry in each.treatments}
    are_single = all(len(each.arms) == 1 and not each.contrasts and not each.record.header.arms for each in reports)
    is_pooled = are_single and len(treatments) < 2
    may_be_pooled = is_pooled or (are_single and len(grouped(each.record for each in reports)) == len(reports))

    def suited(entry: Entry) -> Measure:
        measure = measure_named(entry)
        if (measure in POOLED_MEASURES and not may_be_pooled) or (is_pooled and measure not in POOLED_MEASURES):
            studies = "have one arm each" if is_pooled else "compare treatments"
            raise inapplicable(entry, f"these studies {studies}, so they give no {measure}.", "Remove the setting.")
        for report in (each for each in reports if not kind_for(each, measure)):
            cause = f"{_described(report)}, which cannot give a {measure}.".replace(" a odds", " an odds")
            own = listing(list(dict.fromkeys(_measures(report, is_pooled)))).replace(" and ", " or ")
            raise inapplicable(entry, cause, f"Choose {own}.")
        return measure

    if stated := settings.one("measure", suited):
        return stated, True
    for report in (each for each in reports if is_pooled and not any(_measures(each, is_pooled))):
        cause = f"{_described(report)} for one arm, and only proportions and rates of one arm are pooled."
        fix = "To compare arms, give each a row and a treatment. To pool means, use an Evidence table."
        raise report.record.row.first.error(cause, fix)
    for measure in sorted(set(filter(None, map(_named, reports))), key=MEASURES.index):
        if all(kind_for(each, measure) for each in reports):
            return measure, True
    for report in (each for each in reports if {"continuous"} < set(each.kinds) - {"contrasts"}):
        cause = f"{report.record.study.text} has both events and means."
        raise report.record.row.first.error(cause, "Choose a measure, or give each outcome its own rows.")
    with_arms = [each for each in reports if each.arms]
    usual = [measure for each in with_arms for measure in _measures(each, is_pooled)] or ["difference"]
    for measure in DEFAULTS:
        if measure in usual and all(kind_for(each, measure) for each in reports):
            _say_what_was_assumed(reports, measure, context)
            return measure, bool(with_arms)
    first = next((each for each in reports if not each.arms and _named(each)), reports[0])
    own = next(_measures(first, is_pooled))
    other = next((each for each in reports if not kind_for(each, own)), reports[-1])
    fix = "If they are different outcomes, name them in a column headed outcome. Or choose a measure that both give."
    raise other.record.row.first.error(f"{_described(other)}, but {_described(first)}.", fix)


def kind_for(report: RowReport, measure: Measure) -> Reported | None:
    """What to read a row as. Its arms are the better data, unless its estimate is adjusted or is of times to events."""
    fitting = [kind for kind in report.kinds if measure in _of_kind(report, kind, measure in POOLED_MEASURES)]
    if "contrasts" in fitting and _named(report):
        cells = report.contrasts[0]
        if measure == "hazard ratio" or report.record.heading(cells.estimate).is_adjusted:
            return "contrasts"
    return fitting[0] if fitting else None


def _named(report: RowReport) -> Measure | None:
    """The measure in a row's own column for it, or in its estimate's heading."""
    record = report.record
    own = MEASURE_NAMED.get(plain(record.get("measure").text))
    if record.header.arms and (beside := record.get(ADDITIVE) or record.get("estimate")):
        own = record.heading(beside).measure or own
    return next((each.measure for each in report.contrasts if each.measure), own)


def _of_kind(report: RowReport, kind: Reported, is_pooled: bool) -> tuple[Measure, ...]:
    if is_pooled:
        return OF_ONE_ARM.get(kind, ())
    if kind != "contrasts":
        return OF_ARMS[kind]
    return (named,) if (named := _named(report)) else OF_CONTRASTS


def _measures(report: RowReport, is_pooled: bool) -> Iterator[Measure]:
    for kind in report.kinds:
        if kind != "contrasts" or not report.arms or _named(report):
            yield from _of_kind(report, kind, is_pooled)


def _described(report: RowReport) -> str:
    kind, named = report.kinds[0], _named(report)
    what = f"{'an' if named[0] == 'o' else 'a'} {named}" if kind == "contrasts" and named else IN_WORDS[kind]
    return f"{report.record.study.text} ({report.record.cell.row_name}) gives {what}"


def _say_what_was_assumed(reports: list[RowReport], measure: Measure, context: TranslationContext) -> None:
    for cells in [each.contrasts[0] for each in reports if kind_for(each, measure) == "contrasts" and not _named(each)][
        :1
    ]:
        entry, log = cells.estimate, "log " if measure.endswith("ratio") else ""
        said = f"nothing says what {entry.heading} measures, so it was taken for a {log}{measure}."
        fix = 'If it is another, such as a log odds ratio, say so: measure = "odds ratio".'
        if measure == "difference":
            said = f"nothing says what {entry.heading} measures, so it is reported as a difference on its own scale."
            fix = 'If it is a log ratio, so are the results. State the measure, as in measure = "odds ratio".'
        context.cautions.append(warning("measure-assumed", said, entry.cell, fix))
    for entry in [each.record.get("follow up") for each in reports if measure == "odds ratio"][:1]:
        if entry:
            said = "the length of follow-up was not used, since the measure is the odds ratio."
            context.cautions.append(
                note("follow-up-not-used", said, entry.cell, 'To use it, set measure = "hazard ratio".')
            )
