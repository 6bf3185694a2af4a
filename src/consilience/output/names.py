"""Nodes, sources and sums of money in the study's own words."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

from consilience.analysis.decision.net_benefit import DecisionSummary
from consilience.analysis.results.document import Document, Record
from consilience.engine.diagnostics import Estimate
from consilience.errors import listing
from consilience.glossary import renamed, renamed_throughout
from consilience.language.syntax import split_names
from consilience.output.wording import NO_VALUE, datum, digits_for, signif

USUAL_DIGITS, MAX_EXACT, MAX_DIGITS = 3, 8, 12
# A gap under this share of the error means nothing, and is not worth a digit.
MEANINGLESS = 0.1
# A value and its Monte Carlo error.
Amount: TypeAlias = tuple[float, float]


class StudyNames:
    """The study's labels for its nodes and sources, and its way of writing money."""

    def __init__(self, document: Document) -> None:
        about = document["study"]
        self._labels, self.currency = about["labels"] | about["glossary"], about["currency"]
        self._groups = document["research"]["groups"] if "research" in document else {}
        self._digits = _decision_digits(document) if "decision" in document else {}
        # A node that is also one of those amounts may need more digits for its own spread.
        for row in document["summary"].values() if self._digits else ():
            if (size := abs(row["mean"])) in self._digits:
                self._digits[size] = max(self._digits[size], digits_for(row["median"], row["sd"]))
        self._owners = {node: source for source, nodes in about["sources"].items() for node in nodes}
        self._sources = {
            node: source if len(nodes) == 1 else about["glossary"].get(node, f"{source}: {self.label(node)}")
            for source, nodes in about["sources"].items()
            for node in nodes
        }

    def label(self, name: str) -> str:
        return self._labels.get(name, self._labels.get(name.replace(" ", ""), name))

    def node(self, name: str) -> str:
        return name if (label := self.label(name)) == name else f"{label} ({name})"

    def in_a_sentence(self, name: str) -> str:
        return name if (label := self.label(name)) == name else f"“{label}”"

    def listed(self, names: Iterable[str], most: int) -> str:
        """Up to `most` of the nodes, within a sentence."""
        return listing([self.in_a_sentence(name) for name in names], most)

    def is_group(self, name: str) -> bool:
        return len(self._groups.get(name, ())) > 1

    def group(self, group: str) -> str:
        return listing(split_names(group)) if self.is_group(group) else self.node(group)

    def multiplier(self, decision: DecisionSummary) -> str:
        return datum(float(f"{decision['multiplier']:.6g}"))

    def with_error(self, estimate: Estimate) -> str:
        return "{} (Monte Carlo error {})".format(*self.cells(estimate))

    def cells(self, estimate: Estimate) -> tuple[str, str]:
        """An amount and its Monte Carlo error, for a table."""
        return self.money(estimate["value"]), self.money(estimate["se"], 2)

    def sources_of(self, nodes: list[str]) -> list[str]:
        """The sources that hold these observations, where the study names them."""
        return list(dict.fromkeys(self._owners.get(node, node) for node in nodes))

    def observation(self, node: str) -> str:
        return self._sources.get(node, self.node(node))

    def digits(self, value: float, usual: int = 3) -> int:
        """The significant digits of one of the decision's amounts, which are the same wherever it is written."""
        return self._digits.get(abs(value), usual)

    def money(self, value: float, digits: int = 3) -> str:
        """The amount with its currency. Fewer than three digits are for an error, or after the word "about"."""
        if not math.isfinite(value):
            return NO_VALUE
        sign, gap = "-" if value < 0 else "", " " if self.currency[-1:].isalpha() else ""
        return f"{sign}{self.currency}{gap}{signif(abs(value), digits if digits < 3 else self.digits(value, digits))}"


def renamed_document(document: Document) -> Document:
    """A copy in which each node that a table's translation made up is named by its glossary entry.

    The copy's glossary maps those words to themselves, so renaming it again changes nothing.
    """
    about = document["study"]
    glossary = {name: words for name, words in about["glossary"].items() if name != words}
    if not glossary:
        return document
    found = renamed_throughout(document, glossary)
    found["study"] |= {
        "title": about["title"],
        "credit": about["credit"],
        "labels": {name: label for name, label in about["labels"].items() if name not in glossary},
        "glossary": {words: words for words in glossary.values()},
    }
    return found


def renamed_record(record: Record) -> Record:
    glossary = record.document["study"]["glossary"]
    if (document := renamed_document(record.document)) is record.document:
        return record
    return replace(
        record, document=document, draws={renamed(name, glossary): own for name, own in record.draws.items()}
    )


def _decision_digits(document: Document) -> dict[float, int]:
    """For each amount, by its absolute value, enough digits to differ from those that it is compared with."""
    found: dict[float, int] = {}
    for amounts in _compared(document):
        ordered = sorted({amount for amount in amounts if math.isfinite(amount[0])})
        needs = [(value, _in_full(value) if error == 0 else USUAL_DIGITS) for value, error in ordered]
        for (low, low_error), (high, high_error) in pairwise(ordered):
            if (gap := high - low) > max(MEANINGLESS * max(low_error, high_error), 10.0**-MAX_DIGITS * abs(high)):
                needs += [(value, _place(value) - _place(gap) + 1) for value in (low, high) if value]
        for value, digits in needs:
            found[abs(value)] = min(max(found.get(abs(value), USUAL_DIGITS), digits), MAX_DIGITS)
    return found


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _in_full(value: float) -> int:
    """The digits that write an exact amount as the user gave it."""
    whole = (
        n for n in range(USUAL_DIGITS, MAX_EXACT + 1) if math.isclose(float(f"{value:.{n - 1}e}"), value, rel_tol=1e-12)
    )
    return next(whole, USUAL_DIGITS)


def _compared(document: Document) -> Iterator[list[Amount]]:
    decision = document["decision"]
    rows = decision.get("incremental", {})
    yield [
        (mean, decision["expected_net_benefit_mcse"][name]) for name, mean in decision["expected_net_benefit"].items()
    ]
    yield [(decision["advantage"]["value"], decision["advantage"]["se"])]
    yield [(loss, decision["expected_loss_mcse"][name]) for name, loss in decision["expected_loss"].items()]
    if rows:
        yield [(row["cost"], row["cost_mcse"]) for row in rows.values()]
        yield [(row["effect"], row["effect_mcse"]) for row in rows.values()]
        yield from ([(row["incremental_cost"], row["incremental_cost_mcse"])] for row in rows.values())
        yield from ([(row["incremental_effect"], row["incremental_effect_mcse"])] for row in rows.values())
        yield [
            (decision["willingness_to_pay"], 0),
            *((decision["icer"][name], rows[name]["icer_mcse"]) for name in rows),
        ]
    values: list[Estimate] = [decision["evpi"], *decision.get("evppi", {}).values()]
    # Nothing hangs on which of two of these is the larger, unless that is clear.
    yield [(each["value"], each["se"] / MEANINGLESS) for each in values]
    for study, sizes in decision.get("evsi", {}).items():
        for size, cost in document["research"]["proposed"][study]["cost"].items():
            yield [(cost, 0), (sizes[size]["value"], sizes[size]["se"])]
