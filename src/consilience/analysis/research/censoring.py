"""Follow-up that ends, written as JAGS users do: `late[i] ~ dinterval(t[i], end)` hides t[i] if it is past the end."""

from dataclasses import dataclass, replace

import numpy as np

from consilience.language.data import Data, Datum
from consilience.language.syntax import Assignment, Call, Range, Reference, Sampling, Statement, walk


@dataclass(frozen=True)
class Censoring:
    """`seen` defines what is recorded of the `time`: itself, or the end."""

    time: str
    indicator: str
    seen: Assignment

    def hide(self, data: Data) -> None:
        """Turn simulated data into what a model is fitted to, with NA for a time that was not seen."""
        seen = data.pop(self.seen.target.name).values
        data[self.time] = Datum(np.where(data[self.indicator].values == 0, seen, np.nan))


def censorings(statements: list[Statement]) -> list[Censoring]:
    """Those with a single cut point, whose time is drawn among the statements and is indexed as its indicator is."""
    drawn, found = [each for each in statements if isinstance(each, Sampling)], []
    for statement in (each for each in drawn if each.distribution.name == "dinterval"):
        (time, end), target = statement.distribution.arguments, statement.target
        several = any(
            isinstance(part, Range) or (isinstance(part, Call) and part.name in ("c", ":")) for part in walk(end)
        )
        if isinstance(time, Reference) and time.indices == target.indices and not several:
            # No name in a model has a space.
            name, least = replace(target, name=f"{time.name} as seen"), Call(statement.span, "min", (time, end))
            censoring = Censoring(time.name, target.name, Assignment(statement.span, statement.loops, name, least))
            found += [censoring] * any(each.target.name == time.name for each in drawn)
    return found
