"""The decision: the best strategy, what that rests on, and what perfect information would be worth."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from consilience.analysis.decision.net_benefit import Acceptability, too_close_to_call
from consilience.analysis.results.document import Document, Outcome, Record
from consilience.errors import listing
from consilience.output.beside_trials import has_informed_decision, uninformed_in_decision
from consilience.output.blocks import Content, Paragraph
from consilience.output.colours import BLUE, CAUTION, INK
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, format_axis, histogram, in_money, panels
from consilience.output.references import Citations
from consilience.output.rows import FlatRow, FlatTables, by_scenario
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections import sensitivity
from consilience.output.table import Table, largest
from consilience.output.verdicts import automatic_checks, clear_choice, disputes, skipped_sources
from consilience.output.wording import percentage, quoted, short

BY_STRATEGY = ("expected_net_benefit", "expected_net_benefit_mcse", "probability_best", "probability_best_mcse")


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "The best strategy is the one with the highest expected net benefit. The expected value of perfect information "
        "(EVPI) is the average loss from sometimes being wrong, and so the most that further research could be worth. "
        "A strategy's expected loss is what adopting it would forgo, against always choosing rightly."
    )
    if not has_informed_decision(report.document):
        yield Paragraph("The net benefits and the values of information would come from a prior, and are not shown.")
        return
    yield _table(report.document)
    caption = (
        "Higher parts are more probable. In the hatched part, to the left of zero, the other strategy would have "
        "been better. The dashed line is the expected gain."
    )
    yield Chart("net-benefit", "The best strategy against the next best", caption, partial(_plot, report.record))


def _best_strategy(document: Document, names: StudyNames) -> Iterator[Finding]:
    if lacking := uninformed_in_decision(document):
        detail = (
            f"The net benefits use {listing(lacking, 4)}, which the trials cannot estimate. Add evidence or a prior."
        )
        yield Finding(
            "No strategy can be called the best: that rests on a vague prior.", detail, "decision", True, brief=detail
        )
        return
    decision = document["decision"]
    best, second, advantage = names.label(decision["best"]), names.label(decision["runner_up"]), decision["advantage"]
    sentences = [
        f"Its expected net benefit is {names.money(advantage['value'])} above that of the next best, {second} "
        f"(Monte Carlo error {names.money(advantage['se'], 2)}).",
        f"The probability that it is the best is {chance_of_being_best(decision, decision['best'])}.",
    ]
    if others := [names.label(name) for name in decision.get("close", ()) if name != decision["runner_up"]]:
        sentences.append(f"Monte Carlo error alone could put {listing(others, 4)} ahead.")
    if tailed := list(map(names.label, decision.get("long_tailed", ()))):
        sentences.append(f"The gain from {listing(tailed, 4)} has a very long tail, so its mean may be far higher.")
    if rare := list(map(names.in_a_sentence, decision.get("rare_events", ()))):
        sentences.append(f"These figures include rare values of {listing(rare, 4)}, which ordinary draws would miss.")
    if unexamined := list(map(names.in_a_sentence, decision.get("unexamined", ()))):
        sentences.append(f"Rare values of {listing(unexamined, 4)} could not be weighed, and may change that.")
    if advantage["value"] == 0:
        headline, sentences[:2] = f"{best} and {second} tie.", ["Their expected net benefits are the same."]
    elif tailed or unexamined:
        headline = f"{best} is ahead in the draws, but may not be the best."
    elif too_close_to_call(decision):
        headline = f"{best} is ahead, but it is too close to call."
    else:
        headline = f"{best} is the best strategy."
    detail = " ".join(sentences)
    yield Finding(headline, detail, "decision", too_close_to_call(decision) or bool(unexamined), brief=detail)


def _evpi(document: Document, names: StudyNames) -> Iterator[Finding]:
    decision = document["decision"]
    evpi = decision["evpi"]
    if uninformed_in_decision(document):
        detail = "The value of information is in part that of learning what only a vague prior now bounds."
        yield Finding("It is not clear what removing all uncertainty would be worth.", detail, "decision", True)
        return
    if "unexamined" in decision or "long_tailed" in decision:
        detail = (
            f"The draws put the expected value of perfect information (EVPI) at {names.money(evpi['value'])}, but "
            "outcomes that they missed may add much to that."
        )
        yield Finding("It is not clear what removing all uncertainty would be worth.", detail, "decision", True)
        return
    if evpi["value"] == 0:
        error = f" (Monte Carlo error {names.money(evpi['se'], 1)})" if evpi["se"] else ""
        detail = f"None of {decision['draws']:,} draws favours another strategy, so the EVPI is estimated as 0{error}."
        yield Finding("Removing all uncertainty would be worth too little to measure.", detail, "decision")
        return
    sentences = [f"The expected value of perfect information (EVPI) is {names.with_error(evpi)}."]
    if decision["multiplier"] == 1:
        sentences.append("That is for the people and the time that the net benefits cover, with no multiplier.")
    else:
        sentences.append(
            f"That includes a multiplier of {names.multiplier(decision)}, for the people or years affected."
        )
    sentences.append("No research is worth more to them for this decision, if the model is right.")
    rough = evpi["se"] > 0.1 * evpi["value"]
    amount = f"very roughly {names.money(evpi['value'], 1)}" if rough else f"about {names.money(evpi['value'], 2)}"
    scaled = "no multiplier" if decision["multiplier"] == 1 else f"a multiplier of {names.multiplier(decision)}"
    brief = f"The EVPI is {names.with_error(evpi)}, with {scaled}."
    yield Finding(f"Removing all uncertainty would be worth {amount}.", " ".join(sentences), "decision", brief=brief)


def _support(document: Document, names: StudyNames) -> Iterator[Finding]:
    if not (found := document.get("decision_support")):
        return
    if not found["has_data"]:
        detail = "The strategies are compared by the priors and the fixed values alone."
        yield Finding("No data bear on the decision.", detail, "decision", True)
    elif found["unidentified"]:
        lost = names.listed(found["unidentified"], 4)
        detail = f"The decision needs {lost}, which the evidence does not determine; the priors fill the gap."
        yield Finding("The data alone cannot compare the strategies.", detail, "decision", True)


def _robustness(document: Document, names: StudyNames) -> Iterator[Finding]:
    """Whether the best strategy changes without a source or in a scenario.

    A refit in which a prior has taken the place of the evidence has no best strategy, however its draws fall.
    """
    if not (favourite := clear_choice(document)):
        return
    checks, scenarios = document.get("sources", {}), document.get("scenarios", {})
    choices = {f"without {name}": check["best"] if check["converged"] else "" for name, check in checks.items()}
    choices |= {f"in the scenario “{name}”": _best(scenario) for name, scenario in scenarios.items()}
    bare = [f"without {name}" for name, check in checks.items() if check["from_priors"]]
    bare += [f"in the scenario “{name}”" for name, scenario in scenarios.items() if scenario["from_priors"]]
    changed = [f"{names.label(best)} is best {case}" for case, best in choices.items() if best not in ("", favourite)]
    unknown = [case for case, best in choices.items() if not best and case not in bare]
    section, caveats = "scenarios" if scenarios else "influence", []
    if bare:
        caveats.append(f"A prior takes the place of the evidence {listing(bare, 4)}, so there is then no answer.")
    skipped = [f"without {name}" for name in skipped_sources(document)]
    if unclear := [case for case in unknown if case not in skipped]:
        caveats.append(f"There is no clear answer {listing(unclear, 3)}.")
    if skipped:
        caveats.append(f"The budget did not allow a refit {listing(skipped, 3)}.")
    if changed:
        # A scenario that leaves nothing out has changed the model, the data or the weights.
        assumed = any(not each["dropped"] and _best(each) not in ("", favourite) for each in scenarios.values())
        headline = f"The decision depends on {'what is assumed' if assumed else 'which evidence is used'}."
        yield Finding(headline, " ".join([f"{listing(changed, 4)}.", *caveats]), section, True)
    elif bare:
        yield Finding("The decision rests on evidence that nothing else can replace.", " ".join(caveats), section, True)
    elif len(unknown) < len(choices) and (found := document.get("decision_support")):
        left_out = bool(checks) and found["has_data"] and not found["unidentified"]
        cases = [
            case
            for case, made in (("when any one source is left out", left_out), ("in every scenario", scenarios))
            if made
        ]
        if left_out and _outlasts_any_one_source(document, names):
            headline = "No one source changes the decision, but those in conflict might."
            detail = (
                f"{names.label(favourite)} stays the best {listing(cases)}. Several sources may be at fault "
                "in the conflict, and they were not left out together."
            )
            if unknown:
                headline = "The decision was checked only in part."
                detail = " ".join([*caveats, "Nor were the sources that are in conflict left out together."])
            yield Finding(headline, detail, section, True, brief=detail if unknown else None)
        elif unknown and cases:
            headline = "The decision did not change where that could be checked."
            yield Finding(headline, " ".join(caveats), section, True, brief=" ".join(caveats))
        elif cases:
            headline = (
                f"The decision {'stands when evidence is left out' if left_out else 'is the same in every scenario'}."
            )
            yield Finding(
                headline, f"{names.label(favourite)} stays the best {listing(cases)}.", section, reassures=True
            )


def _outlasts_any_one_source(document: Document, names: StudyNames) -> bool:
    """Whether a conflict has several sources on a side, which stand in for whichever of them is left out."""
    checks = automatic_checks(document)
    found = list(disputes(checks).values())
    return (
        len(found) > 1
        or any(check.suspect and not check.examined for check in checks.values())
        or any(each.sides for each in found)
        or any(len(names.sources_of(checks[party].evidence)) > 1 for each in found for party in each.parties)
    )


def _best(scenario: Outcome) -> str:
    return clear_choice(scenario) if scenario["converged"] and not scenario["from_priors"] else ""


def _assumed(document: Document, names: StudyNames) -> Iterator[Finding]:
    """What the decision assumes. Where the priors were power-scaled, that section says it with the quantities."""
    if not sensitivity.SECTION.applies(document):
        yield from sensitivity.assumed(document, names)


def chance_of_being_best(decision: Acceptability, strategy: str) -> str:
    """A strategy's probability of being best, with a decimal if another's differs clearly but would look the same."""
    chances, errors = decision["probability_best"], decision["probability_best_mcse"]
    own, text = chances[strategy], percentage(chances[strategy])
    alike = (name for name, chance in chances.items() if percentage(chance) == text and 0.01 <= chance <= 0.99)
    apart = any(abs(chances[name] - own) > errors[name] + errors[strategy] for name in alike)
    return f"{own:.1%}" if apart else text


def _table(document: Document) -> Table:
    names, decision = StudyNames(document), document["decision"]
    columns = ["Strategy", "Expected net benefit", "MCSE", "Probability best", "Expected loss", "MCSE"]
    table = Table("The strategies", columns, document, main=True)
    for strategy, mean in decision["expected_net_benefit"].items():
        table.add(
            names.label(strategy) + (" (best)" if strategy == decision["best"] else ""),
            names.money(mean),
            names.money(decision["expected_net_benefit_mcse"][strategy], 2),
            chance_of_being_best(decision, strategy),
            names.money(decision["expected_loss"][strategy]),
            names.money(decision["expected_loss_mcse"][strategy], 2),
        )
    evpi = decision["evpi"]
    note = f"EVPI: {names.money(evpi['value'])} (MCSE {names.money(evpi['se'], 2)}), from {decision['draws']:,} draws"
    if decision["multiplier"] != 1:
        note += f" and a multiplier of {names.multiplier(decision)}, which the net benefits do not include"
    error = largest(100 * each for each in decision["probability_best_mcse"].values())
    table.note(f"{note}. The probabilities have an MCSE of at most {error} points.")
    return table


def _plot(record: Record) -> Plot:
    if not record.net_benefit:
        return None
    names, decision = StudyNames(record.document), record.document["decision"]
    gain = (record.net_benefit[decision["best"]] - record.net_benefit[decision["runner_up"]]).ravel()
    if not np.isfinite(gain).all() or np.ptp(gain) == 0:
        return None
    best, second = (short(names.label(name), 32) for name in (decision["best"], decision["runner_up"]))
    figure, (axes,) = panels(1, 1, 2.9, (0.3, 0.35, 0.75 if "rare_events" in decision else 0.55))
    histogram(axes, gain, 60, through_zero=True)
    format_axis(axes.xaxis, 8)
    axes.axvline(decision["advantage"]["value"], color=INK, linewidth=1, linestyle="--")
    label = in_money(f"Net benefit of {best} less that of {second}", names.currency)
    if "rare_events" in decision:
        label += "\nRare events are too few to see, but the dashed line includes them"
        left, right = axes.get_xlim()
        mean, room = decision["advantage"]["value"], 0.03 * (right - left)
        axes.set_xlim(min(left, mean - room), max(right, mean + room))
    axes.set_xlabel(label)
    if (gain < 0).any():
        axes.set_title(f"◀ {second} is better", loc="left", color=CAUTION)
    axes.set_title(f"{best} is better ▶", loc="right", color=BLUE)
    return figure


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    names, decision = StudyNames(record.document), record.document["decision"]
    strategies = quoted(map(names.label, decision["expected_net_benefit"]), 8)
    yield f"We compared {strategies} by expected net benefit, over {decision['draws']:,} draws."
    if lacking := uninformed_in_decision(record.document):
        yield f"We report no result, since the trials could not estimate {listing(lacking, 4)}."
        return
    if rare := decision.get("rare_events"):
        yield f"Rare values of {listing(rare, 4)} were drawn in strata of their own, with importance weights."
    if curves := decision.get("curves"):
        yield (
            f"A unit of effect was valued at {names.money(decision['willingness_to_pay'], 4)}, and acceptability "
            f"curves {cite('acceptability')} cover values up to {names.money(curves[-1]['willingness_to_pay'])}. "
            "Dominated strategies, including those dominated by a mix of two others, have no incremental "
            "cost-effectiveness ratio."
        )
    scaled = (
        f", multiplied by {names.multiplier(decision)} for the people or years affected"
        if decision["multiplier"] != 1
        else ""
    )
    yield (
        "The expected value of perfect information is the mean loss from adopting the strategy that is best on "
        f"average{scaled}. It was {names.with_error(decision['evpi'])}."
    )


def strategy_rows(decision: Mapping[str, Any], keys: Sequence[str]) -> list[FlatRow]:
    return [{"strategy": name, **{key: decision[key][name] for key in keys}} for name in decision["probability_best"]]


def _data(document: Document) -> FlatTables:
    if not has_informed_decision(document):
        return {}
    return {"strategies": strategy_rows(document["decision"], (*BY_STRATEGY, "expected_loss", "expected_loss_mcse"))}


def exported(document: Document) -> FlatTables:
    decided = {name: outcome for name, outcome in by_scenario(document).items() if has_informed_decision(outcome)}
    return {"decision": [_row(name, each["converged"], each["decision"]) for name, each in decided.items()]}


def _row(scenario: str, converged: bool, decision: Mapping[str, Any]) -> FlatRow:
    return {
        "scenario": scenario,
        "converged": converged,
        "best": decision["best"],
        "probability_best": decision["probability_best"][decision["best"]],
        "evpi": decision["evpi"]["value"],
        "evpi_se": decision["evpi"]["se"],
        **{key: decision[key] for key in ("multiplier", "willingness_to_pay") if key in decision},
    }


SECTION = Section(
    "decision",
    "What should we decide?",
    _blocks,
    results=("decision",),
    question=KeyQuestion.DECIDE,
    findings=[
        FindingRule(_best_strategy, 10),
        FindingRule(_evpi, 12, KeyQuestion.MEASURE),
        FindingRule(_support, 170),
        FindingRule(_robustness, 180),
        FindingRule(_assumed, 240, KeyQuestion.DRIVE),
    ],
    methods=[MethodsText("Decision", _methods, 90)],
    data=_data,
    exported=exported,
)
