"""Numbers and names as a reader should see them."""

import math

from consilience.analysis.decision.appraisal import Appraisal, Prospects
from consilience.analysis.results.document import Document, Outcome
from consilience.engine.diagnostics import Estimate
from consilience.errors import listing, printable
from consilience.language.syntax import split_names
from consilience.output.report.digits import decision_digits

NO_VALUE = "–"


def figure(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent at everyday sizes."""
    if not math.isfinite(value):
        return NO_VALUE
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def mc_error(value: float) -> str:
    """A Monte Carlo error, kept narrow."""
    return f"{value:.0e}".replace("e-0", "e-") if 0 < value < 1e-4 else figure(value, 1 if value < 0.01 else 2)


def digits_for(value: float, spread: float) -> int:
    """Three significant digits, or enough to show a small spread about a large value."""
    if not (0 < spread < abs(value) < math.inf):
        return 3
    return min(12, max(3, math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 2))


def datum(value: float) -> str:
    """An observed number, in full."""
    return f"{value:,.10g}" if math.isfinite(value) else NO_VALUE


def decimals(value: float, places: int) -> str:
    return f"{value:z,.{places}f}" if math.isfinite(value) else NO_VALUE


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else decimals(p, 3 if p < 0.1 else 2)


def percentage(share: float) -> str:
    """Never a certainty: the share comes from a finite number of draws."""
    if not 0.001 <= share <= 0.999:
        return "over 99.9%" if share > 0.5 else "under 0.1%"
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{share:.1%}"


def share(part: float, whole: float) -> str:
    if not (whole and math.isfinite(ratio := part / whole)):
        return NO_VALUE
    return f"{ratio:.1%}" if 0 < ratio < 0.0995 else f"{ratio:.0%}"


def sd_after(variance: float, fall: float) -> str:
    """A fall that is all but the whole leaves only rounding."""
    left = variance - fall
    return figure(math.sqrt(left) if left > 1e-6 * variance else 0 * left)


def short(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"


def size_in_words(values: dict[str, float], brief: bool = False) -> str:
    named = not brief or len(values) > 1
    return listing([f"{name} = " * named + datum(value) for name, value in values.items()])


class Names:
    """The study's own words for its nodes, sources and money."""

    def __init__(self, document: Document) -> None:
        about = document["study"]
        self._labels, self.currency = about["labels"] | about["glossary"], about["currency"]
        self._groups = document["research"]["groups"] if "research" in document else {}
        self._digits = decision_digits(document) if "decision" in document else {}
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
        return self._labels.get(name.replace(" ", ""), name)

    def node(self, name: str) -> str:
        return name if (label := self.label(name)) == name else f"{label} ({name})"

    def in_a_sentence(self, name: str) -> str:
        return name if (label := self.label(name)) == name else f"“{label}”"

    def is_group(self, name: str) -> bool:
        return len(self._groups.get(name, ())) > 1

    def group(self, group: str) -> str:
        return listing(split_names(group)) if self.is_group(group) else self.node(group)

    def multiplier(self, decision: Appraisal) -> str:
        return datum(float(f"{decision['multiplier']:.6g}"))

    def with_error(self, estimate: Estimate) -> str:
        return f"{self.money(estimate['value'])} (Monte Carlo error {self.money(estimate['se'], 2)})"

    def sources_of(self, nodes: list[str]) -> list[str]:
        """The sources that hold these observations, where the study names them."""
        return list(dict.fromkeys(self._owners.get(node, node) for node in nodes))

    def observation(self, node: str) -> str:
        return self._sources.get(node, self.node(node))

    def digits(self, value: float, usual: int = 3) -> int:
        """Each of a decision's amounts has its own number of digits, wherever it is written."""
        return self._digits.get(abs(value), usual)

    def money(self, value: float, digits: int = 3) -> str:
        """Fewer than three digits are for an error, or after the word 'about'."""
        if not math.isfinite(value):
            return NO_VALUE
        sign, gap = "-" if value < 0 else "", " " if self.currency[-1:].isalpha() else ""
        return f"{sign}{self.currency}{gap}{figure(abs(value), digits if digits < 3 else self.digits(value, digits))}"


def chance_of_being_best(decision: Prospects, strategy: str) -> str:
    """With a decimal if another strategy's is clearly different, and would look the same."""
    chances, errors = decision["probability_best"], decision["probability_best_mcse"]
    own, text = chances[strategy], percentage(chances[strategy])
    alike = (name for name, chance in chances.items() if percentage(chance) == text and 0.01 <= chance <= 0.99)
    apart = any(abs(chances[name] - own) > errors[name] + errors[strategy] for name in alike)
    return f"{own:.1%}" if apart else text


def sd_now(outcome: Outcome, quantity: str) -> float:
    """That of the posterior table. The falls in variance come from other draws, and are applied to it as shares."""
    if quantity in outcome["summary"]:
        return outcome["summary"][quantity]["sd"]
    return math.sqrt(outcome["precision"][quantity]["variance"]["value"])


def sd_with(outcome: Outcome, quantity: str, fall: float) -> str:
    variance, whole = sd_now(outcome, quantity) ** 2, outcome["precision"][quantity]["variance"]["value"]
    return sd_after(variance, variance * fall / (whole or math.nan))
