"""Whether the trials of one comparison agree: the heterogeneity, and a common effect against random effects."""

import math
from collections.abc import Iterator

from consilience.analysis.results.document import Document
from consilience.analysis.trials.check_results import ModelFit
from consilience.analysis.trials.results import BetweenTrials
from consilience.errors import counted, listing
from consilience.output.blocks import Content, Paragraph
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections.heterogeneity import SUBSTANTIAL, SURE
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    findings_of,
    is_named,
    opening,
    outcomes_of,
    sentence,
    some_outcome,
    tables_of,
)
from consilience.output.table import Table, TableCell, flagged_if, largest, points
from consilience.output.wording import NO_VALUE, as_share, decimals, signif

# The degrees of freedom, those of five trials of one comparison, from which the data can outweigh a vague prior.
MIN_FREEDOM = 4
# The median I² from which the trials differ greatly.
CONSIDERABLE = 0.75
# The least difference in DIC that is taken to favour a model, and one that is clear.
MIN_DIC_GAP, CLEAR_DIC_GAP = 3, 5
MODEL_NAMES = {"common": "Common effect", "random": "Random effects", "unrelated": "Unrelated mean effects"}


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "Heterogeneity is the standard deviation (SD) of the true values between studies. I² is its share of the "
        "variation in a typical study's estimate, so it rises with the studies' size: the range to expect in a new "
        "study is a better guide to whether the differences matter."
    )
    yield heterogeneity_table(report.document)
    for outcome in outcomes_of(report.document):
        if outcome.analysis.get("models"):
            yield _models_table(outcome)


def is_heterogeneous(outcome: ReportedOutcome) -> bool:
    """Whether the trials clearly differ, under random effects or by contradicting a common one."""
    between = outcome.analysis.get("heterogeneity")
    if not between:
        return is_outdone(outcome, "common", "random")
    return "i2" in between and between["i2"]["median"] > SUBSTANTIAL and between["i2"]["q2.5"] > SURE


def fitted(outcome: ReportedOutcome, name: str) -> ModelFit | None:
    """The fit of a model, if it was made."""
    fit = {str(key): each for key, each in outcome.analysis.get("models", {}).items()}.get(name)
    return fit if fit and math.isfinite(fit.get("DIC", math.nan)) else None


def is_outdone(outcome: ReportedOutcome, name: str, rival: str, gap: float = MIN_DIC_GAP) -> bool:
    """Whether the rival model's DIC is lower by at least the gap."""
    own, other = fitted(outcome, name), fitted(outcome, rival)
    return bool(own and other and own["DIC"] - other["DIC"] >= gap)


def dic_in_words(first: ModelFit, second: ModelFit) -> str:
    error = signif(math.hypot(first["DIC_mcse"], second["DIC_mcse"]), 1)
    return f"DIC {decimals(first['DIC'], 1)} against {decimals(second['DIC'], 1)}; Monte Carlo error {error}"


def _modifiers(outcome: ReportedOutcome) -> list[str]:
    """The covariates and the subgroups' column, which explain some of the differences between trials."""
    column = [outcome.analysis.get("subgroup", "subgroup")] if outcome.analysis.get("subgroups") else []
    return [*outcome.analysis.get("covariates", {}), *column]


def _size(outcome: ReportedOutcome, between: BetweenTrials) -> str:
    """The SD and I², as a sentence."""
    scale = f" on the {outcome.scale.additive} scale" if outcome.scale.additive != outcome.measure else ""
    share = f", and I² is {as_share(between['i2'])}" if "i2" in between else ""
    failed = "" if between["converged"] else " It has not converged."
    return (
        f"The SD {'that is left ' if _modifiers(outcome) else ''}between {outcome.units} is "
        f"{cells.positive(between)}{scale}{share}.{failed}"
    )


def _heterogeneity(outcome: ReportedOutcome) -> Iterator[Remark]:
    if not (between := outcome.analysis.get("heterogeneity")):
        return
    units, size, freedom = outcome.units, _size(outcome, between), between["freedom"]
    error = f"The SD's Monte Carlo error is {signif(between['median_mcse'], 1)}."
    prior = outcome.analysis["priors"].get("heterogeneity", "")
    stated = f"its prior ({prior})" if prior else "its prior"
    modifiers = _modifiers(outcome)
    adjusted = f", after allowing for {listing(modifiers, 3)}" if modifiers else ""
    if is_heterogeneous(outcome):
        how = "greatly" if between["i2"]["median"] >= CONSIDERABLE else "more than chance explains"
        few = f" With so few {units}, its size rests partly on {stated}." if freedom < MIN_FREEDOM else ""
        detail = f"{size}{few} The estimate is an average, which may not hold in any one setting. {error}"
        finding = Finding(f"The {units} differ {how}{adjusted}.", detail, "agreement", True, brief=size + few)
        yield Remark(finding, f"the {units} differ more than chance explains")
    elif freedom < MIN_FREEDOM:
        if freedom:
            headline = f"There are too few {units} to show how much they differ."
            cause = f"With {counted(freedom, 'degree')} of freedom, that rests largely on {stated}"
        else:
            headline = f"The {units} cannot show how much they differ, since none repeats another."
            if len(outcome.analysis["studies"]) == 1:
                headline = f"One {outcome.unit} cannot show how much {units} differ."
            cause = f"That comes from {stated} alone"
        essential = f"{size} {cause}, and so does the width of every interval."
        detail = f"{essential} A prior from other meta-analyses can be given in the setting heterogeneity. {error}"
        if not freedom:
            detail += f' For what the {units} say by themselves, set effects = "common".'
        finding = Finding(headline, detail, "agreement", True, brief=essential)
        yield Remark(
            finding, f"there are too few {units} to show how much they differ, so the prior sets the intervals"
        )
    elif "i2" in between and between["i2"]["q97.5"] < SUBSTANTIAL:
        most = signif(between["q97.5"], 2)
        headline = f"The {units} differ little beyond chance{adjusted}, though an SD of up to {most} is not ruled out."
        finding = Finding(headline, f"{size} {error}", "agreement", reassures=True, brief=size)
        yield Remark(finding, f"the {units} differ little beyond chance, though some heterogeneity is not ruled out")
    else:
        headline = f"It is unclear how much the {units} differ{adjusted}."
        finding = Finding(headline, f"{size} {error}", "agreement", brief=size)
        yield Remark(finding, f"it is unclear how much the {units} differ")


def _common_effect(outcome: ReportedOutcome) -> Iterator[Remark]:
    """Whether the data bear out a common effect, if that is the model."""
    if outcome.analysis["model"] != "common" or len(outcome.analysis["studies"]) < 2:
        return
    common, random = fitted(outcome, "common"), fitted(outcome, "random")
    if not (common and random):
        if "models" in outcome.analysis:
            reason = sentence(outcome.analysis["models"].get("random", {}).get("reason", ""))
            headline = f"It was not checked that the {outcome.units} share one effect."
            yield Remark(Finding(headline, reason, "agreement", True), "the common effect was not checked")
        return
    fits, under_random = dic_in_words(random, common), list(_under_random_effects(outcome, random))
    if is_outdone(outcome, "common", "random"):
        headline = f"The {outcome.units} contradict a common effect, so its intervals are too narrow."
        essential = " ".join([f"Random effects fit better ({fits}).", *under_random[:1]])
        detail = " ".join([essential, *under_random[1:], 'Set effects = "random".'])
        finding = Finding(headline, detail, "agreement", True, leads=True, brief=essential)
        yield Remark(finding, "the data contradict a common effect, so its intervals are too narrow")
    elif between := random.get("heterogeneity"):
        most = signif(between["q97.5"], 2)
        headline = (
            f"Random effects do not fit clearly better, but an SD of up to {most} between {outcome.units} is not ruled "
            "out."
        )
        detail = " ".join([f"The two models were compared by their fit ({fits}).", *under_random])
        finding = Finding(headline, detail, "agreement", reassures=True, brief=" ".join(under_random[:1]))
        yield Remark(finding, "random effects do not fit clearly better, though heterogeneity is not ruled out")


def _under_random_effects(outcome: ReportedOutcome, fit: ModelFit) -> Iterator[str]:
    if outcome.notable and (row := fit.get("effects", {}).get(key := outcome.notable[0])):
        yield f"With random effects, {outcome.subject(key)} is {outcome.scale.summary(row)}."
    if between := fit.get("heterogeneity"):
        yield f"The SD is then {cells.positive(between)}, on the {outcome.scale.additive} scale."


def heterogeneity_table(document: Document) -> Table:
    columns = ["Scale", "SD (95% CrI)", "I² (95% CrI)", "Degrees of freedom", "Prior of the SD"]
    named = is_named(document)
    table = Table("Heterogeneity between studies", ["Outcome", *columns] if named else columns, document)
    rows = [(each, row) for each in outcomes_of(document) if (row := each.analysis.get("heterogeneity"))]
    for outcome, row in rows:
        scale = outcome.scale.additive
        table.add(
            *([outcome.name, scale] if named else [opening(scale)]),
            flagged_if(not row["converged"], cells.positive(row)),
            as_share(row.get("i2")),
            flagged_if(row["freedom"] < MIN_FREEDOM, f"{row['freedom']:,}", "*"),
            outcome.analysis["priors"].get("heterogeneity", NO_VALUE),
        )
    error = f"Largest Monte Carlo error of a median: {largest(row['median_mcse'] for _, row in rows)} for an SD"
    if shares := [100 * row["i2"]["median_mcse"] for _, row in rows if "i2" in row]:
        error += f", and {points(shares)} for I²"
    table.note("Median (95% credible interval, CrI).", f"{error}.")
    if any(row["freedom"] < MIN_FREEDOM for _, row in rows):
        table.note("* Too few for the data to outweigh the prior.")
    if not all(row["converged"] for _, row in rows):
        table.note("! Not converged.")
    return table


def _models_table(outcome: ReportedOutcome) -> Table:
    key, cell = next(iter(outcome.notable), ""), cells.EstimateCells(outcome.scale)
    columns = ["Model", "Data points", "Residual deviance", "pD", "DIC", "SD (95% CrI)"]
    table = outcome.table("The models compared", [*columns, *([outcome.heading(key)] if key else [])])
    table.note(
        "The residual deviance of a model that fits is near the number of data points. The DIC adds pD, the effective "
        f"number of parameters; lower is better, and a difference under {MIN_DIC_GAP} means little."
    )
    made = []
    for name, fit in outcome.analysis["models"].items():
        label = MODEL_NAMES[name] + (" (reported)" if name == outcome.analysis["model"] else "")
        if not fitted(outcome, name):
            table.add(
                TableCell(label + table.footnote(sentence(fit.get("reason", "")))), *[NO_VALUE] * len(table.columns[1:])
            )
            continue
        made.append(fit)
        measures = (decimals(value, 1) for value in (fit["residual_deviance"], fit["pD"], fit["DIC"]))
        estimate = [cell(fit.get("effects", {}).get(key) if name != "unrelated" else None)] if key else []
        table.add(label, f"{fit['observations']:,}", *measures, cells.positive(fit.get("heterogeneity")), *estimate)
    table.note(f"The last column is the {outcome.measure}." if key else "")
    table.note(f"Largest Monte Carlo error of a DIC: {largest(fit['DIC_mcse'] for fit in made)}.")
    cell.note(table)
    return table


def _between_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    if between := outcome.analysis.get("heterogeneity"):
        yield {"scale": outcome.scale.additive, **flattened(between)}


def _model_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, fit in outcome.analysis.get("models", {}).items():
        yield {"model": name, **flattened(fit, "points", "effects")}


def _deviance_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, fit in outcome.analysis.get("models", {}).items():
        yield from ({"model": name, **point} for point in fit.get("points", ()))


SECTION = Section(
    "agreement",
    "Do the studies agree?",
    _blocks,
    results=("trials",),
    condition=some_outcome(lambda outcome: "heterogeneity" in outcome.analysis or outcome.analysis.get("models")),
    question=KeyQuestion.CONFLICT,
    findings=[FindingRule(findings_of(_heterogeneity), 16), FindingRule(findings_of(_common_effect), 19)],
    data=tables_of(between_trials=_between_rows, models=_model_rows, deviances=_deviance_rows),
)
