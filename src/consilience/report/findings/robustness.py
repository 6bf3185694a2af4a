# mypy: ignore-errors
"""What to decide, and what could change that."""

import math
from collections.abc import Iterator

from consilience.decision.appraisal import too_close_to_call
from consilience.decision.stakes import Decision
from consilience.errors import listing
from consilience.report.findings.finding import Finding
from consilience.report.wording import Names, p_value, percentage
from consilience.results.document import BiasCheck, Document

MOST_TIPPED = 2


def best_strategy(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    best, second = names.label(decision["best"]), names.label(decision["runner_up"])
    advantage = decision["advantage"]
    close = too_close_to_call(decision)
    yield Finding(
        f"{best} and {second} tie."
        if advantage["value"] == 0
        else f"{best} is ahead, but it is too close to call."
        if close
        else f"{best} is the best strategy.",
        f"Its expected net benefit is {names.money(advantage['value'])} above that of the next best, {second} "
        f"(Monte Carlo error {names.money(advantage['se'], 2)}). The probability that it is the best is "
        f"{percentage(decision['probability_best'][decision['best']])}.",
        "decision",
        close,
    )
    yield from _price_range(decision, names)


def perfect_information(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    if (evpi := decision["evpi"])["value"] == 0:
        detail = f"None of {decision['draws']:,} draws favours another strategy, so the EVPI is estimated as 0."
        yield Finding("Removing all uncertainty would be worth too little to measure.", detail, "decision")
        return
    scaled = f" That includes a multiplier of {names.multiplier(decision)}, for the people or years affected."
    rough = evpi["se"] > 0.1 * evpi["value"]
    yield Finding(
        f"Removing all uncertainty would be worth {'very roughly' if rough else 'about'} "
        f"{names.money(evpi['value'], 1 if rough else 2)}.",
        f"The expected value of perfect information (EVPI) is {names.with_error(evpi)}."
        f"{scaled * (decision['multiplier'] != 1)} No research on this decision is worth more, if the model is right.",
        "decision",
    )


def _price_range(decision: Decision, names: Names) -> Iterator[Finding]:
    """The prices of a unit of effect between which the best strategy stays so."""
    rows, best = decision.get("incremental", {}), decision["best"]
    if best not in rows or rows[best]["status"] != "frontier":
        return
    icers, label = decision["icer"], names.label
    dearer = next(
        (name for name, row in rows.items() if row["status"] == "frontier" and row["against"] == [best]), None
    )
    ends = [(side, name) for side, name in (("above", best), ("below", dearer)) if name and math.isfinite(icers[name])]
    limits = " and ".join(f"{side} {names.money(icers[name])}" for side, name in ends)
    headline = f"{label(best)} is best at any willingness to pay{f' {limits}' * bool(limits)}."
    sentences = [f"Here a unit of effect is valued at {names.money(decision['willingness_to_pay'], 4)}."]
    sentences += [
        f"{label(name)} costs {names.with_error({'value': icers[name], 'se': rows[name]['icer_mcse']})} for each unit "
        f"that it gains over {label(rows[name]['against'][0])}."
        for _, name in ends
    ]
    if beaten := [label(name) for name, row in rows.items() if row["status"] != "frontier"]:
        verb = "are" if len(beaten) > 1 else "is"
        sentences.append(f"{listing(beaten)} {verb} best at no price: another, or a mix of two, gives more for less.")
    yield Finding(headline, " ".join(sentences), "costs")


def robustness(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")) or too_close_to_call(decision):
        return
    checks, scenarios = document.get("sources", {}), document.get("scenarios", {})
    choices = {f"without {name}": check["best"] if check["converged"] else "" for name, check in checks.items()}
    for name, scenario in scenarios.items():
        usable = scenario["converged"] and "decision" in scenario and not too_close_to_call(scenario["decision"])
        choices[f"in the scenario “{name}”"] = scenario["decision"]["best"] if usable else ""
    changed = [
        f"{names.label(best)} is best {case}" for case, best in choices.items() if best not in ("", decision["best"])
    ]
    unknown = [case for case, best in choices.items() if not best]
    caveat = f" There is no clear answer {listing(unknown, 3)}." if unknown else ""
    section = "scenarios" if scenarios else "influence"
    if changed:
        # A scenario that leaves nothing out has changed the model, the data or the weights.
        assumed = any(
            not scenario["dropped"] and choices[f"in the scenario “{name}”"] not in ("", decision["best"])
            for name, scenario in scenarios.items()
        )
        headline = f"The decision depends on {'what is assumed' if assumed else 'which evidence is used'}."
        yield Finding(headline, f"{listing(changed, 4)}.{caveat}", section, True)
    elif len(unknown) < len(choices):
        cases = ["when any one source is left out"] * bool(checks) + ["in every scenario"] * bool(scenarios)
        where = "wherever that could be checked" if unknown else listing(cases)
        detail = f"{names.label(decision['best'])} stays the best {where}.{caveat}"
        headline = f"The decision stands when evidence is left out{', where that could be checked' * bool(unknown)}."
        yield Finding(headline, detail, section)


def tipping(document: Document, names: Names) -> Iterator[Finding]:
    """Of two sources that conflict with each other, one is told of, unless the other could change the decision."""
    told: list[str] = []
    for source, check in document.get("bias", {}).items():
        partners = row["conflicts_with"] if (row := document.get("conflict", {}).get(source)) else []
        switches = [each for each in check["switches"].values() if each["to"]]
        nearest = min(switches, key=lambda each: abs(each["value"]), default=None)
        clears, agrees = check["clears"]["value"], check["agrees"]["value"]
        if len(told) == MOST_TIPPED or not (nearest or set(partners).isdisjoint(told)):
            continue
        sentences = []
        if nearest:
            headline = f"{names.label(nearest['to'])} would be best if {source} {bias_size(nearest['value'], check)}."
        elif reach := min((abs(each["searched"]) for each in check["switches"].values()), default=0):
            headline = f"No bias in {source} that was tried changes the decision."
            sentences.append(f"That holds even if it {bias_size(reach, check, either_way=True)}.")
        elif abs(clears) > 0:
            headline = f"A bias in {source} could explain its conflict."
        else:
            continue
        if abs(clears) > 0:
            sentences.append(
                f"The conflict clears if it {bias_size(clears, check)}, and it matches the rest if it "
                f"{bias_size(agrees, check)}."
            )
        elif clears == 0:
            sentences.append("It needs no bias to be compatible with the other evidence.")
        if not math.isnan(check["p"]):
            sentences.append(f"With the study's prior for its bias, its conflict p is {p_value(check['p'])}.")
        told.append(source)
        yield Finding(headline, " ".join(sentences) or "That is its tipping point.", "bias", _is_plausible(check))


def _is_plausible(check: BiasCheck) -> bool:
    """Whether the decision changes before the source even comes to match the rest."""
    agrees = check["agrees"]["value"]
    return any(0 < each["value"] / agrees <= 1 for each in check["switches"].values() if agrees)


def bias_size(bias: float, check: "dict", either_way: bool = False) -> str:  # type: ignore
    from consilience.graph.scales import Scale
    from consilience.report.wording import figure

    verb = "overstates or understates" if either_way else "overstates" if bias > 0 else "understates"
    scale, nodes = check["scale"], listing(check["acts_on"], 3)
    what = f"the odds of {nodes}".removesuffix(" of ") if scale == Scale.LOGIT else nodes
    factor = figure(math.exp(min(abs(bias), 700)), 3 if abs(bias) < 0.25 else 2)
    size = figure(abs(bias), 2) if scale == Scale.IDENTITY else f"a factor of {factor}"
    return " ".join(filter(None, (verb, what, "by", size)))
