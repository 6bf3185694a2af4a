"""What is worth measuring next."""

import math
from collections.abc import Iterator, Mapping

from consilience.analysis.decision.information import EXACT, Value
from consilience.analysis.decision.stakes import Decision, disagree
from consilience.analysis.research.nested import METHOD
from consilience.analysis.results.document import UNRANKED, Document, ProposedStudy
from consilience.engine.diagnostics import Estimate
from consilience.errors import counted, listing
from consilience.output.report.findings.finding import Finding
from consilience.output.report.wording import Names, figure, sd_now, sd_with, share, size_in_words

MOST_NAMED, MOST_STUDIES = 3, 4
# A smaller fall in variance is not worth advice, nor an input with a smaller share of the EVPI a headline.
NOTABLE_FALL, NOTABLE_SHARE = 0.05, 0.1
# An input that removes more of a quantity's variance than this is that quantity in another form.
ITSELF = 0.99


def _clear(values: dict[str, Value]) -> list[str]:
    """Those that are above zero by more than Monte Carlo error, the largest first."""
    return [name for name, value in values.items() if value["value"] > 2 * value["se"]]


def _level_with(values: Mapping[str, Value | Estimate], top: str) -> list[str]:
    """The others that Monte Carlo error alone could have put behind it."""
    first = values[top]
    return [
        name
        for name, value in values.items()
        if name != top and first["value"] - value["value"] <= 2 * math.hypot(first["se"], value["se"])
    ]


def _rough(value: Value) -> str:
    return f" {value['note']}" if value["note"] else ""


def _unvalued(values: dict[str, Value], noun: str) -> list[str]:
    count = sum(math.isnan(value["value"]) for value in values.values())
    return [f"{counted(count, noun)} could not be valued."] if count else []


def doubts(document: Document, names: Names) -> Iterator[Finding]:
    decision = document.get("decision")
    if not (decision and decision.get("evppi") and (evpi := decision["evpi"]["value"])):
        return
    values, research = decision["evppi"], document["research"]
    if all(math.isnan(value["value"]) for value in values.values()):
        return
    if "unexamined" in decision:
        detail = "The value of learning each input hangs on rare values that could not be weighed."
        yield Finding("It is not clear which doubt matters most.", detail, "research", True)
        return
    singles = {name: value for name, value in values.items() if not names.is_group(name)}
    # A formula that settles the decision by itself is the net benefit in another form.
    whole = [name for name in research["groups"] if (values[name]["method"], values[name]["value"]) == (EXACT, evpi)]
    singles = {name: value for name, value in singles.items() if name not in whole} or singles
    measurable = {name: value for name, value in singles.items() if "nuisance" not in value["flags"]}
    headline, sentences = _inputs(measurable if _clear(measurable) else singles, evpi, names)
    sentences += _unvalued(singles, "input") + [
        each["text"] for each in research["messages"] if each["code"] == UNRANKED
    ]
    groups = [name for name in values if names.is_group(name) and not math.isnan(values[name]["value"])]
    sentences += [
        f"Learning {names.group(group)} together would be worth {names.money(values[group]['value'])}."
        for group in groups[:1]
    ]
    repeated = decision.get("more_of_the_same", {})
    for source in _clear(repeated)[:1]:
        sentences.append(
            f"Of the present sources, {source} has the highest value: as much again would be worth "
            f"{names.with_error(repeated[source])}, before its cost.{_rough(repeated[source])}"
        )
        if close := [name for name in _level_with(repeated, source) if repeated[name]["value"] > 0]:
            sentences.append(f"{listing(close, 3)} may do as well.")
        sentences += _unvalued(repeated, "source")
    yield Finding(headline, " ".join(sentences), "research")


def _inputs(values: dict[str, Value], evpi: float, names: Names) -> tuple[str, list[str]]:
    if not (clear := _clear(values)):
        detail = "No input's value is above zero by more than Monte Carlo error, though several together may matter."
        return "No single input is clearly worth learning.", [detail]
    top, *others = clear[:MOST_NAMED]
    level = [name for name in _level_with(values, top) if values[name]["value"] > 0]
    subjects = [names.in_a_sentence(name) for name in (top, *level)]
    if values[top]["value"] < NOTABLE_SHARE * evpi:
        headline = "No single input accounts for much of the doubt."
    elif len(subjects) > MOST_NAMED:
        headline = f"No one doubt clearly matters most: {listing(subjects, MOST_NAMED)} are about level."
    else:
        headline = f"The doubt that matters most is about {' or '.join(subjects)}."
    named = bool(level) or values[top]["value"] < NOTABLE_SHARE * evpi
    sentences = [
        f"Learning {subjects[0] if named else 'it'} exactly would be worth {names.with_error(values[top])}, or "
        f"{share(values[top]['value'], evpi)} of the EVPI.{_rough(values[top])}"
    ]
    if later := [f"{names.in_a_sentence(name)} ({names.money(values[name]['value'])})" for name in others]:
        sentences.append(f"Next {'comes' if len(later) == 1 else 'come'} {listing(later)}.")
    return headline, sentences


def studies(document: Document, names: Names) -> Iterator[Finding]:
    """Those that gain most come first."""
    if not (decision := document.get("decision")):
        return
    gains = {study: decision["enbs"][study][size]["value"] for study, size in decision.get("best_size", {}).items()}
    for study in sorted(decision.get("evsi", {}), key=lambda study: -gains.get(study, -math.inf))[:MOST_STUDIES]:
        if found := _study(decision, study, document["research"]["proposed"][study], names):
            yield found


def _study(decision: Decision, study: str, about: ProposedStudy, names: Names) -> Finding | None:
    values = decision["evsi"][study]
    # A size of nothing is no study.
    sizes = [size for size in values if set(size.split(",")) != {"0"}]
    if not (valued := [size for size in sizes if not math.isnan(values[size]["value"])]):
        return None
    net = {size: decision["enbs"][study][size] for size in valued} if about["cost"] else {}
    size = max(net, key=lambda size: net[size]["value"], default=valued[-1])
    value, nested = values[size], decision.get("evsi_nested", {}).get(study)
    where = f"With {words}, it" if (words := size_in_words(about["sizes"][size])) else "It"
    worth, remarks = f"{where} is expected to be worth {names.with_error(value)}", _rough(value)
    if value["method"] == METHOD:
        remarks += " That comes from refits to its simulated data."
    elif nested and nested["size"] == size and nested["value"] >= 0:
        remarks += f" Refitting gives {names.with_error(nested)}."
    doubted = bool(nested and disagree(nested, values[nested["size"]]))
    if not net and "unexamined" in decision:
        return Finding(f"It is not clear what “{study}” would be worth.", f"{worth}.{remarks}", "research", True)
    if not net:
        bound = "about" if "too-low" not in value["flags"] else "at least about"
        headline = f"“{study}” would be worth {bound} {names.money(value['value'], 2)}."
        return Finding(headline, f"{worth}. Give it a cost, to see if it pays.{remarks}", "research", doubted)
    gain = net[size]["value"]
    detail = f"{worth} and costs {names.money(about['cost'][size])}, a net {'gain' if gain > 0 else 'loss'} of "
    detail += f"{names.money(abs(gain))}."
    if gain > 2 * value["se"] and not (doubted or "unreliable" in value["flags"]):
        headline = f"“{study}” would pay for itself."
        detail += _among_sizes(net, size, about) + " This supposes that the decision follows its result at once."
    elif not doubted and all(_cannot_pay(decision, study, each, about["cost"][each]) for each in sizes):
        headline = f"“{study}” would not pay for itself{' at any size tried' if len(sizes) > 1 else ''}."
        if decision["multiplier"] == 1:
            detail += " If the net benefits are for one person, give the population that the decision affects."
    else:
        headline = f"It is not clear whether “{study}” would pay for itself."
    return Finding(headline, detail + remarks, "research", doubted)


def _cannot_pay(decision: Decision, study: str, size: str, cost: float) -> bool:
    """By its own value, unless that may be too low; or else by a value that it cannot exceed."""
    if "unexamined" in decision or "long_tailed" in decision:
        return False
    values = filter(None, [decision["evsi"][study][size], decision["evsi_limit"].get(study)])
    trusted = [value for value in values if "too-low" not in value["flags"] and "unreliable" not in value["flags"]]
    bounds: list[Value | Estimate] = [decision["evpi"], *trusted]
    return any(bound["value"] + 2 * bound["se"] < cost for bound in bounds)


def _among_sizes(net: dict[str, Estimate], best: str, about: ProposedStudy) -> str:
    if len(net) == 1:
        return ""
    said = f" That is the best of {len(net)} sizes"
    if close := [size_in_words(about["sizes"][size], brief=True) for size in _level_with(net, best)]:
        said += f", though {listing(close, 3)} may do as well"
    edge = {next(iter(net)): "smaller", list(net)[-1]: "larger"}.get(best)
    return f"{said}. A {edge} one might do better still." if edge else f"{said}."


def sharpening(document: Document, names: Names) -> Iterator[Finding]:
    """With no decision, what would make the first quantity more precise."""
    if "decision" in document or not document.get("precision"):
        return
    quantity, found = next(iter(document["precision"].items()))
    variance, subject = found["variance"]["value"], names.in_a_sentence(quantity)

    def notable(values: dict[str, Value]) -> list[str]:
        return [name for name in _clear(values) if values[name]["value"] > NOTABLE_FALL * variance]

    def effect(value: Value) -> str:
        if value["value"] + 2 * value["se"] < NOTABLE_FALL * variance and "too-low" not in value["flags"]:
            return f"would take under {NOTABLE_FALL:.0%} off its variance."
        return (
            f"is expected to bring it to {sd_with(document, quantity, value['value'])}, a fall in variance of "
            f"{share(value['value'], variance)} (Monte Carlo error {figure(100 * value['se'] / variance, 1)}%)."
            f"{_rough(value)}"
        )

    inputs, repeated = found["evppi"], found.get("more_of_the_same", {})
    others = (name for name in notable(inputs) if name != quantity and inputs[name]["value"] < ITSELF * variance)
    singles = [name for name in others if not names.is_group(name) and "nuisance" not in inputs[name]["flags"]]
    options = {f"Learning {names.in_a_sentence(name)} exactly": inputs[name] for name in singles[:1]}
    for study, values in list(found.get("evsi", {}).items())[:MOST_STUDIES]:
        size, value = list(values.items())[-1]
        if not math.isnan(value["value"]):
            words = size_in_words(document["research"]["proposed"][study]["sizes"][size])
            options[f"“{study}”, with {words}," if words else f"“{study}”"] = value
    options |= {f"As much again from {source}": repeated[source] for source in notable(repeated)[:1]}
    if options:
        sentences = [f"Its SD is {figure(sd_now(document, quantity))}."]
        sentences += [f"{option} {effect(value)}" for option, value in options.items()]
        headline = "More evidence could sharpen" if notable(options) else "No proposed study is shown to sharpen"
        yield Finding(f"{headline} {subject}.", " ".join(sentences), "precision")
