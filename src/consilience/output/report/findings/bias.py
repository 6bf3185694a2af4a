"""How large a bias would change the decision, or explain a conflict."""

import math
from collections.abc import Iterator

from consilience.analysis.results.document import BiasCheck, Document
from consilience.analysis.sensitivity.tipping import Switch, Tipping
from consilience.engine.graph.scales import Scale
from consilience.errors import listing
from consilience.output.report.findings.decision import clear_choice
from consilience.output.report.findings.finding import Finding
from consilience.output.report.verdicts import spoken
from consilience.output.report.wording import Names, figure, p_value

MOST_TOLD = 3
# A tipping point within this ratio is one that ordinary flaws in a study could reach.
ORDINARY_RATIO = 2
RATIOS = {Scale.LOGIT: "an odds ratio", Scale.LOG: "a ratio", Scale.CLOGLOG: "a hazard ratio"}


def tipping(document: Document, names: Names) -> Iterator[Finding]:
    """Those that could change the decision come first. Parties to one conflict that could not are told of together."""
    by_source: dict[str, list[BiasCheck]] = {}
    for check in document.get("bias", {}).values():
        by_source.setdefault(check["source"], []).append(check)
    deciding = bool(clear_choice(document))
    rows = document.get("conflict", {})
    called = {source: spoken(source, rows[source]["kind"]) if source in rows else source for source in by_source}
    tipped = [source for source, own in by_source.items() if deciding and _nearest(own)]
    tipped.sort(
        key=lambda source: (not _is_within_its_conflict(by_source[source]), not _is_ordinary(by_source[source]))
    )
    blind = {source for source in by_source if source in rows and rows[source]["unchecked"]}
    for number, source in enumerate(tipped[:MOST_TOLD], 1):
        others = [called[other] for other in tipped[MOST_TOLD:]] if number == MOST_TOLD else []
        yield _tipped(called[source], by_source[source], others, source in blind, names)
    firm = [source for source, own in by_source.items() if deciding and source not in tipped and _is_firm(own)]
    told = list(tipped)
    clearable = [name for name, own in by_source.items() if name not in firm and abs(own[0]["clears"]["value"]) > 0]
    for source in by_source:
        if source in told or len(told) - len(tipped) >= MOST_TOLD:
            continue
        partners = [other for other in (rows[source]["conflicts_with"] if source in rows else []) if other in by_source]
        if source in firm:
            alike = [source, *(other for other in partners if other in firm and other not in told)]
            told += alike
            yield _firm({called[each]: by_source[each] for each in alike}, source in blind, names)
        elif source in clearable:
            told.append(source)
            headline = f"A bias in {called[source]} could explain its conflict."
            sentences = list(_on_the_conflict(by_source[source][0], source in blind, names))
            if len(told) - len(tipped) >= MOST_TOLD and (
                rest := [called[each] for each in clearable if each not in told]
            ):
                sentences.append(f"The same goes for {listing(rest, 4)}.")
            yield Finding(headline, " ".join(sentences), "bias")


def _nearest(checks: list[BiasCheck]) -> tuple[Switch, BiasCheck] | None:
    switches = [(each, check) for check in checks for each in check["switches"].values() if each["to"]]
    return min(switches, key=lambda pair: abs(pair[0]["value"]), default=None)


def _tipped(source: str, checks: list[BiasCheck], others: list[str], blind: bool, names: Names) -> Finding:
    nearest = _nearest(checks)
    assert nearest
    switch, check = nearest
    headline = f"{names.label(switch['to'])} would be best if {source} {bias_size(switch['value'], check, names)}."
    sentences = [f"That tipping point has a Monte Carlo error of {figure(switch['se'], 1)}{_on_its_scale(check)}."]
    sentences += _on_the_conflict(checks[0], blind, names)
    if others:
        sentences.append(f"A bias in {listing(others, 4)} could change the decision too.")
    return Finding(headline, " ".join(sentences), "bias", _is_within_its_conflict(checks) or _is_ordinary(checks))


def _is_within_its_conflict(checks: list[BiasCheck]) -> bool:
    """Whether the decision changes before the source even comes to match the rest."""
    agrees = checks[0]["agrees"]["value"]
    return bool(agrees) and any(0 < each["value"] / agrees <= 1 for each in checks[0]["switches"].values())


def _is_ordinary(checks: list[BiasCheck]) -> bool:
    ratios = (
        each["value"] for check in checks for each in check["switches"].values() if Scale(check["scale"]).is_ratio
    )
    return any(abs(value) < math.log(ORDINARY_RATIO) for value in ratios)


def _on_its_scale(check: Tipping) -> str:
    return " on the log scale" if Scale(check["scale"]).is_ratio else ""


def _reach(check: Tipping) -> float:
    return min((abs(each["searched"]) for each in check["switches"].values()), default=0)


def _is_firm(checks: list[BiasCheck]) -> bool:
    """Whether each bias was tried both ways, and always left a clear lead."""
    return all(
        check["acts_on"]
        and _reach(check)
        and all(each["advantage"] > 2 * each["advantage_mcse"] for each in check["curve"])
        for check in checks
    )


def _moves_the_lead(check: Tipping) -> bool:
    least, most = (pick(check["curve"], key=lambda each: each["advantage"]) for pick in (min, max))
    return most["advantage"] - least["advantage"] > 4 * math.hypot(most["advantage_mcse"], least["advantage_mcse"])


def _firm(sources: dict[str, list[BiasCheck]], blind: bool, names: Names) -> Finding:
    subject, sentences = " or ".join(sources), []
    moved = any(_moves_the_lead(check) for checks in sources.values() for check in checks)
    for source, (check, *parts) in sources.items():
        who, size = "it" if len(sources) == 1 else source, bias_size(_reach(check), check, names, either_way=True)
        sentences.append(f"The choice is the same if {who} {size}.")
        if parts:
            also = listing([bias_size(_reach(part), part, names, either_way=True) for part in parts], 5)
            sentences.append(f"So it is if it {also}.")
        elif check["common"]:
            sentences.append("That is one bias in all its observations.")
        if source == next(iter(sources)):
            sentences += _on_the_conflict(check, blind, names)
    if not moved:
        detail = " ".join(["So this check could not have failed, and says nothing of other kinds of bias.", *sentences])
        return Finding(f"The decision hardly responds to the bias that was tried in {subject}.", detail, "bias")
    headline = f"No bias that was tried in {subject} changes the decision."
    return Finding(headline, " ".join(sentences), "bias", reassures=True)


def _on_the_conflict(check: BiasCheck, blind: bool, names: Names) -> Iterator[str]:
    """A split is `blind` if some arm of the source would pass it with a bias of any size."""
    clears, agrees = check["clears"]["value"], check["agrees"]["value"]
    if abs(clears) > 0:
        size = bias_size(clears, check, names)
        yield f"Its conflict clears if it {size}, and it matches the rest at {_amount(agrees, check)}."
    elif blind:
        yield "The other evidence cannot check all of it, so it could not reveal every bias."
        return
    elif clears == 0:
        yield "It needs no bias to be compatible with the other evidence."
    if not math.isnan(check["p"]):
        yield f"With the study's prior for its bias, its conflict p is {p_value(check['p'])}."


def bias_size(bias: float, check: Tipping, names: Names, either_way: bool = False) -> str:
    """What a source with this bias does, to follow its name."""
    verb = "overstates or understates" if either_way else "overstates" if bias > 0 else "understates"
    # Each arm of a comparison may have a label.
    shifted = [" against ".join(map(names.in_a_sentence, each.split(" against "))) for each in check["acts_on"]]
    what = listing(shifted, 3) or "what it estimates"
    if not check["linked"] and check["scale"] in (Scale.LOGIT, Scale.CLOGLOG, Scale.PROBIT):
        what = f"the {check['scale'].removeprefix('log ')} of {what}"
    return f"{verb} {what} by {'up to ' if either_way else ''}{_amount(bias, check)}"


def _amount(bias: float, check: Tipping) -> str:
    scale, size = Scale(check["scale"]), abs(bias)
    if not scale.is_ratio:
        return figure(size, 2)
    factor = figure(math.exp(min(size, 700)), 3 if size < 0.25 else 2)
    return f"{figure(size, 2)} ({RATIOS[scale]} of {factor})" if check["linked"] else f"a factor of {factor}"
