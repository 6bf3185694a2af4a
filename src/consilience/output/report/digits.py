"""How many significant digits each of a decision's amounts gets: enough to differ from those it is compared with."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TypeAlias

from consilience.analysis.results.document import Document
from consilience.engine.diagnostics import Estimate

USUAL, MOST_EXACT, MOST = 3, 8, 12
# A gap under this share of the error means nothing, and is not worth a digit.
MEANINGLESS = 0.1
# A value and its Monte Carlo error.
Amount: TypeAlias = tuple[float, float]


def decision_digits(document: Document) -> dict[float, int]:
    """By the size of the amount."""
    found: dict[float, int] = {}
    for amounts in _compared(document):
        ordered = sorted({amount for amount in amounts if math.isfinite(amount[0])})
        needs = [(value, _in_full(value) if error == 0 else USUAL) for value, error in ordered]
        for (low, low_error), (high, high_error) in pairwise(ordered):
            if (gap := high - low) > max(MEANINGLESS * max(low_error, high_error), 10.0**-MOST * abs(high)):
                needs += [(value, _place(value) - _place(gap) + 1) for value in (low, high) if value]
        for value, digits in needs:
            found[abs(value)] = min(max(found.get(abs(value), USUAL), digits), MOST)
    return found


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _in_full(value: float) -> int:
    """A sum that the user gave is written as it was given."""
    whole = (n for n in range(USUAL, MOST_EXACT + 1) if math.isclose(float(f"{value:.{n - 1}e}"), value, rel_tol=1e-12))
    return next(whole, USUAL)


def _compared(document: Document) -> Iterator[list[Amount]]:
    decision = document["decision"]
    rows = decision.get("incremental", {})
    yield [
        (mean, decision["expected_net_benefit_mcse"][name]) for name, mean in decision["expected_net_benefit"].items()
    ]
    yield [(decision["advantage"]["value"], decision["advantage"]["se"])]
    yield [(loss, decision["expected_loss_mcse"][name]) for name, loss in decision.get("expected_loss", {}).items()]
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
