"""Each trial's influence: the estimates without it."""

import math
from collections.abc import Iterator, Mapping

from consilience.analysis.results.document import Document
from consilience.analysis.trials.check_results import WithoutTrial
from consilience.errors import listing
from consilience.output.blocks import Content, Paragraph, folded
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    against,
    blocks_of,
    findings_of,
    opening,
    sentence,
    side_of,
    some_outcome,
    tables_of,
)
from consilience.output.sections.trials.ranks import PROBABLE
from consilience.output.table import MAX_FOLDED, Table, TableCell, flagged_if, largest
from consilience.output.wording import NO_VALUE, decimals

# In SDs of the estimate with every trial: a move that is large, and one of an interval's end that is more than noise.
LARGE_SHIFT, CLEAR_MOVE = 1, 0.25
# The ratio of SDs from which the loss of precision without a trial is worth saying.
MUCH_WIDER = 1.5


def _left_out(outcome: ReportedOutcome) -> dict[str, WithoutTrial]:
    """There is no influence on a lone estimate that rests on the prior."""
    return outcome.analysis.get("without", {}) if outcome.is_network or outcome.estimates else {}


def measured(outcome: ReportedOutcome) -> dict[str, WithoutTrial]:
    """The trials whose influence is known, the largest first."""
    rows = _left_out(outcome)
    known = [name for name, row in rows.items() if "shift" in row and math.isfinite(row["shift"]["value"])]
    return {name: rows[name] for name in sorted(known, key=lambda name: -_shift(rows[name]))}


def _shift(row: WithoutTrial) -> float:
    return abs(row["shift"]["value"])


def favourite(outcome: ReportedOutcome) -> str:
    """The treatment with the best mean effect; empty if it is not known what is good."""
    if not (ranked := list(outcome.analysis.get("ranks", ()))):
        return ""
    sign = 1 if outcome.analysis["better"] == "higher" else -1
    return max(ranked, key=lambda name: sign * outcome.effect(name, ranked[0])["mean"] if name != ranked[0] else 0)


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    if measured(outcome):
        yield from outcome.charts(figures.leave_one_out_charts)
        yield folded(_table(outcome))


def _move(outcome: ReportedOutcome, trial: str, row: WithoutTrial) -> str:
    """The estimate that moves most without a trial, before and after. Only one against the reference has intervals."""
    key, comparator = row.get("moved") or (next(iter(outcome.estimates), ""), outcome.reference)
    full, scale = outcome.analysis["pooled"] if outcome.is_pooled else outcome.effect(key, comparator), outcome.scale
    if comparator == outcome.reference and (own := row.get("effects", {}).get(key)):
        before, after = scale.summary(full), scale.summary(own)
    else:
        width, moved = full["q97.5"] - full["q2.5"], full["median"] + row["shift"]["value"] * full["sd"]
        before, after = scale.number(full["median"], width), f"about {scale.number(moved, width)}"
    return f"without {trial}, {outcome.subject(key, comparator)} goes from {before} to {after}."


def _findings(outcome: ReportedOutcome) -> Iterator[Remark]:
    rows, known = _left_out(outcome), measured(outcome)
    if len(rows) < 2:
        return
    unknown = [name for name, row in rows.items() if name not in known and (row.get("failed") or "lost" not in row)]
    gaps = (
        [f"The influence of {listing(list(map(outcome.called, unknown)), 3)} was not measured, and may be larger."]
        if unknown
        else []
    )
    if needed := {outcome.called(name): lost for name, row in rows.items() if (lost := row.get("lost"))}:
        yield _irreplaceable(needed)
    if len(unknown) > len(known):
        reasons = list(dict.fromkeys(sentence(rows[name].get("reason", "")) for name in unknown))[:2]
        detail = " ".join([f"That of {len(unknown):,} of the {outcome.counted()} was not measured.", *reasons])
        finding = Finding(
            f"It is not known which {outcome.unit} has the most influence.", detail, "leave-one-out", brief=""
        )
        yield Remark(finding, f"it is not known which {outcome.unit} has the most influence")
    if not known:
        return
    name, row = next((outcome.called(name), row) for name, row in known.items())
    shift = row["shift"]
    move = _move(outcome, name, row)
    size = (
        f"That is a shift of {decimals(_shift(row), 1)} SDs (Monte Carlo error {decimals(max(shift['se'], 0.01), 2)}), "
        "where 2 would reach the end of its interval."
    )
    if changes := list(_changes(outcome, known)):
        headline, essential = changes[0]
        more = [*(" ".join(each) for each in changes[1:]), f"The largest shift of any estimate: {move}", size]
        detail = " ".join([essential, *more, *gaps])
        finding = Finding(headline, detail, "leave-one-out", True, brief=essential)
        yield Remark(
            finding, f"the best treatment, or whether an interval excludes no effect, rests on one {outcome.unit}"
        )
    elif len(unknown) <= len(known):
        level = [
            each
            for each in known.values()
            if _shift(row) - _shift(each) <= 2 * math.hypot(shift["se"], each["shift"]["se"])
        ]
        among, widening = ", of those measured" if unknown else "", list(_widening(outcome, known, move))
        headline = f"{name} has the most influence{among}."
        if len(level) > 1:
            headline = f"No one {outcome.unit} clearly has the most influence{among}."
        detail = " ".join([opening(move), size, *widening, *_overtaken(outcome, known), *gaps])
        gist = f"no one {outcome.unit} moves an estimate by a whole SD{among}"
        if large := [outcome.called(other) for other, each in known.items() if _shift(each) >= LARGE_SHIFT]:
            subject = "An estimate depends" if len(large) == 1 or not outcome.is_network else "Some estimates depend"
            headline = f"{subject} heavily on {listing(large, 3)}."
            gist = f"an estimate depends heavily on one {outcome.unit}"
        finding = Finding(headline, detail, "leave-one-out", bool(large), brief=" ".join([opening(move), *widening]))
        yield Remark(finding, gist)


def _irreplaceable(needed: dict[str, list[str]]) -> Remark:
    """The treatments that have no estimate without some one trial."""
    treatments = list(dict.fromkeys(name for lost in needed.values() for name in lost))
    subject = "estimate for {} rests" if len(treatments) == 1 else "estimates for {} each rest"
    headline = f"The {subject.format(listing(treatments, 4))} on a single trial."
    cases = [f"{trial} for {listing(lost, 3)}" for trial, lost in needed.items()]
    finding = Finding(headline, f"Nothing can take the place of {listing(cases, 4)}.", "leave-one-out", brief="")
    return Remark(finding, "the estimates for some treatments rest on a single trial")


def _widening(outcome: ReportedOutcome, known: dict[str, WithoutTrial], said: str) -> Iterator[str]:
    """The trial without which the main estimate is far less precise, unless that interval has been `said`."""
    for key in outcome.notable[:1]:
        spreads = {name: row["effects"][key]["sd"] for name, row in known.items() if key in row.get("effects", {})}
        name = max(spreads, key=spreads.__getitem__, default="")
        if name and spreads[name] >= MUCH_WIDER * outcome.estimates[key]["sd"]:
            wider = cells.limits(outcome.scale, known[name]["effects"][key])
            if wider not in said:
                yield f"Without {outcome.called(name)}, the interval of {outcome.subject(key)} widens to {wider}."


def _overtaken(outcome: ReportedOutcome, known: dict[str, WithoutTrial]) -> Iterator[str]:
    best = favourite(outcome)
    if best and (trials := [name for name, row in known.items() if row.get("best", "") not in ("", best)]):
        rivals = listing(list(dict.fromkeys(known[name]["best"] for name in trials)), 3).replace(" and ", " or ")
        which = ("" if len(trials) == 1 else "any one of ") + listing(list(map(outcome.called, trials)), 3)
        yield f"Without {which}, {rivals} has a better estimate than {best}."


def _changes(outcome: ReportedOutcome, known: dict[str, WithoutTrial]) -> Iterator[tuple[str, str]]:
    """Headlines and details, if one trial decides the probable best, or that the main interval excludes no effect."""
    if (best := favourite(outcome)) and outcome.analysis["ranks"][best]["best"] >= PROBABLE:
        yield from (("Which treatment is best rests on a single trial.", words) for words in _overtaken(outcome, known))
    for key in [] if outcome.is_pooled else outcome.notable[:1]:
        full = outcome.estimates[key]
        for name, row in known.items():
            own = row.get("effects", {}).get(key)
            if own and side_of(full) and side_of(own) != side_of(full) and _is_clear(full, own):
                trial, whole = outcome.called(name), outcome.scale.summary(full)
                yield (
                    f"Without {trial}, the interval for {outcome.heading(key)} "
                    f"{'is on the other side of' if side_of(own) else 'includes'} {outcome.null}.",
                    f"The {outcome.measure} is then {outcome.scale.summary(own)}, and not {whole}.",
                )
                return


def _is_clear(full: Mapping[str, float], own: Mapping[str, float]) -> bool:
    """Whether the end of the interval that was nearest to no effect has moved by more than noise."""
    end = "q2.5" if side_of(full) > 0 else "q97.5"
    return abs(own[end] - full[end]) > CLEAR_MOVE * full["sd"]


def _table(outcome: ReportedOutcome) -> Table:
    rows, known, best = outcome.analysis["without"], measured(outcome), favourite(outcome)
    key, is_network = next(iter(outcome.notable), ""), outcome.is_network
    columns = [
        "Left out",
        outcome.heading(key) if key else "Estimate",
        "Largest shift",
        *(["Comparison that moves most"] if is_network else []),
    ]
    table = outcome.table(f"Each {outcome.unit} left out", [*columns, *(["Best"] if best else [])])
    table.note(
        f"Each estimate is the {outcome.measure}, as its median (95% credible interval). "
        f"A shift is in the SDs of the estimate with every {outcome.unit}; ! marks one of {LARGE_SHIFT} or "
        f"more. Largest Monte Carlo error of a shift: {largest(row['shift']['se'] for row in known.values())}."
    )
    full = outcome.scale.summary(outcome.estimates[key]) if key else NO_VALUE
    table.add("(All included)", full, *[NO_VALUE] * (len(columns) - 2), *([best] if best else []))
    shown = table.select(rows, MAX_FOLDED, lambda name: _shift(rows[name]) if name in known else 0, "the largest")
    for name, row in shown.items():
        label = name + table.footnote(sentence(row.get("reason", "")))
        if name not in known:
            table.add(label, *[NO_VALUE] * len(table.columns[1:]))
            continue
        own, shift, pair = row.get("effects", {}).get(key), _shift(row), row.get("moved", [])
        table.add(
            label,
            outcome.scale.summary(own) if own else NO_VALUE,
            flagged_if(shift >= LARGE_SHIFT, decimals(shift, 1)),
            *([against(*pair) if len(pair) == 2 else NO_VALUE] if is_network else []),
            *([TableCell(row.get("best") or "unclear", row.get("best", "") not in ("", best))] if best else []),
        )
    return table


def _rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, row in outcome.analysis.get("without", {}).items():
        shift = row.get("shift", {"value": math.nan, "se": math.nan})
        about = {"largest_shift": shift["value"], "largest_shift_mcse": shift["se"], "moved": row.get("moved", [])}
        about |= {"best": row.get("best", ""), "reason": row.get("reason", "")}
        for key, own in (row.get("effects") or {"": {}}).items():
            yield {"without": name, "treatment": key, **own, **about}


def _unanswered(document: Document) -> dict[KeyQuestion, str]:
    is_alone = all(len(analysis["studies"]) == 1 for analysis in document["trials"].values())
    return {KeyQuestion.DRIVE: "There is only one study."} if is_alone else {}


SECTION = Section(
    "leave-one-out",
    "Which studies drive the answer?",
    blocks_of(
        _blocks,
        Paragraph(
            "Each study was left out in turn. One that moves an estimate far is large, or unlike the others, or nearly "
            "alone in its comparison; that is no reason in itself to leave it out."
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: "without" in outcome.analysis or len(outcome.analysis["studies"]) == 1),
    question=KeyQuestion.DRIVE,
    findings=[FindingRule(findings_of(_findings), 120)],
    data=tables_of(without_trial=_rows),
    unanswered=_unanswered,
)
