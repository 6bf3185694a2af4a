"""What the effects vary with: covariates, subgroups, classes of treatment, and ratings of the risk of bias."""

from collections.abc import Iterator

from consilience.analysis.trials.results import ClassEffect
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import listing
from consilience.output.blocks import Content, Paragraph
from consilience.output.measures import MeasureScale
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.cells import CREDIBLE, NOT_ESTIMABLE, EstimateCells
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    blocks_of,
    findings_of,
    opening,
    side_of,
    some_outcome,
    tables_of,
)
from consilience.output.table import Table, TableCell
from consilience.output.wording import NO_VALUE, signif

OBSERVATIONAL = "It is an association across studies, which need not hold within them or be a cause."
# The usual least number of trials for each covariate of a meta-regression.
MIN_TRIALS_EACH = 10
KEYS = ("covariates", "subgroups", "classes", "biases")


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    if outcome.analysis.get("covariates"):
        yield _slopes_table(outcome)
        yield from outcome.charts(figures.bubble_charts)
    if outcome.analysis.get("subgroups"):
        yield _subgroups_table(outcome)
    if outcome.analysis.get("classes"):
        yield _classes_table(outcome)
    if outcome.analysis.get("biases"):
        yield _biases_table(outcome)


def _change_scale(outcome: ReportedOutcome) -> MeasureScale:
    """That of a change on the additive scale: a factor, if that scale is a logarithm."""
    return cells.RATIO if outcome.is_pooled else outcome.scale.uncut


def _changed(outcome: ReportedOutcome) -> str:
    """What a slope or a bias acts on."""
    if outcome.is_pooled:
        return "the odds" if outcome.measure == "proportion" else "the rate"
    control = outcome.analysis.get("control", outcome.reference)
    return f"{'every' if outcome.is_network else 'the'} {outcome.measure} against {control}"


def _change(outcome: ReportedOutcome, row: NodeSummary) -> str:
    scale = _change_scale(outcome)
    if scale.is_ratio:
        return f"multiplies {_changed(outcome)} by {cells.stated(scale, row)}"
    return f"adds {cells.stated(scale, row)} to {_changed(outcome)}"


def _slopes(outcome: ReportedOutcome) -> Iterator[Remark]:
    slopes = outcome.analysis.get("covariates", {})
    for name, row in slopes.items():
        if row.get("rests_on_prior"):
            continue
        essential = [cells.precision_of(_change_scale(outcome), row)]
        if not side_of(row):
            essential.insert(0, "That leaves its direction unclear, and does not show that it has no effect.")
        few = len(outcome.analysis["studies"]) < MIN_TRIALS_EACH * len(slopes)
        more = [OBSERVATIONAL, *([f"There are under {MIN_TRIALS_EACH} {outcome.units} a covariate."] if few else [])]
        headline = f"Each unit of {outcome.covariate(name)} {_change(outcome, row)}."
        finding = Finding(headline, " ".join([*essential, *more]), "covariates", brief=" ".join(essential))
        yield Remark(finding, f"the estimates {'vary' if side_of(row) else 'may or may not vary'} with {name}")


def _subgroups(outcome: ReportedOutcome) -> Iterator[Remark]:
    groups, column = outcome.analysis.get("subgroups", {}), outcome.analysis.get("subgroup", "subgroup")
    # A subgroup shifts every effect against the control alike, so the first that it shifts stands for them all.
    differences = []
    for name in list(groups)[1:]:
        own_rows = ((key, _difference(outcome, name, key)) for key in outcome.notable)
        differences += [(name, key, row) for key, row in own_rows if row and row["sd"] > 0][:1]
    if not differences:
        return
    name, key, row = max(differences, key=lambda each: abs(each[2]["median"]) / each[2]["sd"])
    first, scale = next(iter(groups)), _change_scale(outcome)
    values = [
        f"{outcome.scale.summary(own)} for {each}"
        for each in (first, name)
        if (own := groups[each].get("pooled") or groups[each]["effects"].get(key))
    ]
    gap = f"{'ratio' if scale.is_ratio else 'difference'} is {scale.summary(row)}"
    if outcome.is_pooled:
        gap = f"{'odds' if outcome.measure == 'proportion' else 'rate'} {gap}"
    chosen = f", the clearest of {len(differences):,} contrasts" if len(differences) > 1 else ""
    essential = f"{opening(outcome.subject(key))} is {listing(values)}; the {gap}{chosen}."
    verdict = "the estimates differ" if side_of(row) else "it is unclear whether the estimates differ"
    if side_of(row) and chosen:
        verdict = "the estimates may differ"
    detail = f"{essential} {cells.precision_of(scale, row)} {OBSERVATIONAL}"
    yield Remark(
        Finding(f"{opening(verdict)} by {column}.", detail, "covariates", brief=essential), f"{verdict} by {column}"
    )


def _biases(outcome: ReportedOutcome) -> Iterator[Remark]:
    for rating, row in outcome.analysis.get("biases", {}).items():
        error = cells.precision_of(_change_scale(outcome), row)
        headline = f"The bias in {outcome.units} rated {rating} {_change(outcome, row)}."
        detail = f"That rests on its prior as well as on the data. {error}"
        yield Remark(Finding(headline, detail, "covariates"), f"a bias is allowed for in those rated {rating}")


def _change_heading(outcome: ReportedOutcome) -> str:
    return "Factor (95% CrI)" if _change_scale(outcome).is_ratio else "Change (95% CrI)"


def _slopes_table(outcome: ReportedOutcome) -> Table:
    scale = _change_scale(outcome)
    cell, logged = EstimateCells(scale), ["Coefficient (95% CrI)"] if scale.is_ratio else []
    table = outcome.table("Meta-regression", ["Covariate", "Centre", _change_heading(outcome), *logged], main=True)
    for name, row in outcome.analysis["covariates"].items():
        values: list[str | TableCell] = [cell(row), *(cells.DIFFERENCE.summary(row) for _ in logged)]
        if row.get("rests_on_prior"):
            values = [NOT_ESTIMABLE, *(NO_VALUE for _ in logged)]
        table.add(outcome.covariate(name), signif(row["centre"]), *values)
    table.note(CREDIBLE, f"Each is for one unit of the covariate, and acts on {_changed(outcome)}.")
    if logged:
        table.note(f"The coefficient is on the {outcome.scale.additive} scale.")
    cell.note(table)
    return table


def _subgroups_table(outcome: ReportedOutcome) -> Table:
    groups, change = outcome.analysis["subgroups"], EstimateCells(_change_scale(outcome))
    first, cell = next(iter(groups)), EstimateCells(outcome.scale)
    contrast = f"{'Ratio to' if change.scale.is_ratio else 'Difference from'} {first}"
    named = ["Treatment"] if outcome.is_network else []
    columns = ["Subgroup", opening(outcome.units), *named, f"{outcome.scale.title} (95% CrI)", contrast]
    table = outcome.table(f"Subgroups by {outcome.analysis.get('subgroup', 'subgroup')}", columns, main=True)
    for name, group in groups.items():
        rows = {"pooled": group["pooled"]} if "pooled" in group else group["effects"]
        for key, row in rows.items():
            if key == outcome.reference and not outcome.is_pooled:
                continue
            difference = _difference(outcome, name, key) if name != first else None
            values = (cell(row), change(difference)) if _is_known(outcome, name, key) else (NOT_ESTIMABLE, NO_VALUE)
            table.add(name, f"{group['trials']:,}", *(key for _ in named), *values)
    table.note(CREDIBLE)
    table.note(
        f"A ratio is of {_changed(outcome)}." if outcome.is_pooled else f"Effects are against {outcome.reference}."
    )
    cell.note(table)
    return table


def _is_known(outcome: ReportedOutcome, subgroup: str, key: str) -> bool:
    """One subgroup may have an estimate though another has none, and so the average has none."""
    return outcome.analysis["subgroups"][subgroup].get("uninformed", {}).keys().isdisjoint((key, outcome.reference))


def _difference(outcome: ReportedOutcome, subgroup: str, key: str) -> NodeSummary | None:
    if not all(_is_known(outcome, each, key) for each in (subgroup, next(iter(outcome.analysis["subgroups"])))):
        return None
    differences = outcome.analysis["subgroups"][subgroup]["differences"]
    return next(iter(differences.values()), None) if outcome.is_pooled else differences.get(key)


def _is_class_known(outcome: ReportedOutcome, row: ClassEffect) -> bool:
    return any(each in outcome.estimates for each in row["treatments"])


def _classes_table(outcome: ReportedOutcome) -> Table:
    cell = EstimateCells(outcome.scale)
    columns = ["Class", "Treatments", f"{outcome.scale.title} (95% CrI)"]
    table = outcome.table(f"Classes against {outcome.reference}", columns, main=True)
    for name, row in outcome.analysis["classes"].items():
        if row["treatments"] == [outcome.reference]:
            continue
        table.add(name, listing(row["treatments"], 8), cell(row) if _is_class_known(outcome, row) else NOT_ESTIMABLE)
    table.note(CREDIBLE, "Each treatment's effect is drawn towards the mean of its class.")
    if within := outcome.analysis.get("within_classes"):
        table.note(f"The SD within classes is {cells.positive(within)}, on the {outcome.scale.additive} scale.")
    cell.note(table)
    return table


def _biases_table(outcome: ReportedOutcome) -> Table:
    cell = EstimateCells(_change_scale(outcome))
    table = outcome.table("Bias by rating", ["Risk of bias", opening(outcome.units), _change_heading(outcome)])
    ratings = [record["risk_of_bias"] for record in outcome.analysis["studies"].values()]
    for rating, row in outcome.analysis["biases"].items():
        table.add(rating, f"{ratings.count(rating):,}", cell(row))
    table.note(CREDIBLE, f"A bias acts on {_changed(outcome)}.")
    cell.note(table)
    return table


def _slope_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, row in outcome.analysis.get("covariates", {}).items():
        yield {"covariate": name, "scale": outcome.scale.additive, **flattened(row, "lines")}


def _subgroup_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, group in outcome.analysis.get("subgroups", {}).items():
        for key, row in ({"pooled": group["pooled"]} if "pooled" in group else group["effects"]).items():
            own = cells.natural_columns(outcome.scale, row if _is_known(outcome, name, key) else None)
            difference = flattened({"difference": _difference(outcome, name, key) or {}})
            yield {"subgroup": name, "treatment": key, "trials": group["trials"], **own, **row, **difference}


def _class_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, row in outcome.analysis.get("classes", {}).items():
        is_known = row["treatments"] == [outcome.reference] or _is_class_known(outcome, row)
        yield {"class": name, **cells.natural_columns(outcome.scale, row if is_known else None), **row}


def _bias_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for rating, row in outcome.analysis.get("biases", {}).items():
        yield {"rating": rating, "scale": outcome.scale.additive, **row}


SECTION = Section(
    "covariates",
    "What do the estimates vary with?",
    blocks_of(
        _blocks,
        Paragraph(
            "Studies were not randomised to their characteristics, so a difference between kinds of study may have "
            "another cause. It counts for more if it was looked for before the data were seen."
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: any(map(outcome.analysis.get, KEYS))),
    question=KeyQuestion.TOGETHER,
    within="effects",
    findings=[FindingRule(findings_of(find), 101) for find in (_slopes, _subgroups, _biases)],
    data=tables_of(slopes=_slope_rows, subgroups=_subgroup_rows, classes=_class_rows, rated_biases=_bias_rows),
)
