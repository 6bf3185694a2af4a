"""Tell start values from data. Each mistaken for the other changes the posterior, so a doubt is an error."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from consilience.errors import Faults, listing
from consilience.inputs.data.parts import Part, Piece
from consilience.inputs.data.usage import Usage
from consilience.messages import Message, note


class Grounds(Enum):
    """How a part's role is known: beyond doubt, from its heading or WinBUGS's customs alone, or not at all."""

    PLAIN = auto()
    CUSTOM = auto()
    NONE = auto()


def without_start_values(parts: Sequence[Part], usage: Usage) -> tuple[list[Piece], list[Message]]:
    """The pieces that are data, and the notes on reading them."""
    judge, faults = _Judge(parts, usage), Faults()
    pieces, notes = [], []
    for part in parts:
        start, grounds = judge.verdict(part)
        if not start:
            pieces += [piece for piece in part.pieces if not piece.name.startswith(".RNG.")]
            notes += part.cautions
        if grounds is Grounds.PLAIN:
            continue
        first = part.pieces[0]
        names = listing([name for name in dict.fromkeys(piece.name for piece in part.pieces) if name in usage])
        if grounds is Grounds.NONE:
            cause = f"the values of {names} could be data, which fix the nodes, or start values, which do not."
            fix = (
                "For data, put the line '# Data' above them, or 'data' in the name of a sheet, CSV or JSON file. "
                "For start values, put them alone below '# Inits', or name their file with --inits."
            )
            if _marked(part):
                fix = "Head the data '# Data', apart from any start values. Delete those, or give them with --inits."
            faults.add(first.error(cause, fix))
        elif start:
            text, fix = "start values, and set aside.", "If they are data, put the line '# Data' above them."
            notes.append(
                note("start-values-set-aside", f"the values of {names} were taken as {text}", first.datum.span, fix)
            )
        else:
            fix = "If any are start values, put them in a list of their own below the line '# Inits'."
            notes.append(note("taken-as-data", f"the values of {names} were taken as data.", first.datum.span, fix))
    faults.raise_any()
    return pieces, notes


def _plain_if(plain: object, otherwise: Grounds = Grounds.CUSTOM) -> Grounds:
    return Grounds.PLAIN if plain else otherwise


class _Judge:
    def __init__(self, parts: Sequence[Part], usage: Usage) -> None:
        self.usage, self.constants, self.responses = usage, usage.constants, usage.responses
        headed = [part for part in parts if _marked(part)]
        unmarked = [part for part in parts if not _marked(part)]
        self.started = {name for part in headed for name in part.names}
        self.offered = Counter(name for part in unmarked for name in part.names)
        self.of_covariates = [part for part in unmarked if _has_covariates(part, unmarked, usage)]
        # Only data can give a constant, so whatever stands beside one is data too.
        self.sure = {
            str(piece): piece
            for part in unmarked
            if part.heading == "data" or part.names & self.constants or any(part is each for each in self.of_covariates)
            for piece in part.pieces
        }
        self.sure_names = {piece.name for piece in self.sure.values()}
        self.observed = Counter(name for part in unmarked for name in part.names & self.responses)

    def verdict(self, part: Part) -> tuple[bool, Grounds]:
        """Whether the part is start values, and on what grounds."""
        usage, names = self.usage, part.names
        drawn, parameters = names & usage.stochastic, names & usage.parameters
        if _marked(part):
            if any(name not in self.offered for name in names & self.constants):
                return False, Grounds.NONE if parameters else _plain_if(not drawn)
            alone = {name for name in names & self.responses if name not in self.offered}
            # Predictions take start values too, but seldom without a parameter, or with nothing else observed.
            if alone:
                return True, _plain_if(parameters) if self.has_observations() else Grounds.NONE
            # A file's opening comment may be about something else.
            return True, _plain_if(part.later or names & usage.top_level or drawn <= self.offered.keys())
        # A file called data2 may as well hold the start values for a second data set.
        if part.named_only and part.heading == "data" and names & usage.top_level and not names & self.constants:
            return False, _plain_if(names & self.responses and not self.has_observations(part), Grounds.NONE)
        if not drawn or part.heading == "data" or names & self.constants:
            return False, Grounds.PLAIN
        if any(part is each for each in self.of_covariates):
            return False, Grounds.PLAIN
        if self.fills_gaps(part):
            return True, _plain_if(names & usage.top_level)
        if not parameters:
            return False, Grounds.PLAIN
        if (names & self.responses and not self.has_observations(part)) or parameters & self.sure_names:
            return False, _plain_if(not (part.later and names & usage.top_level), Grounds.NONE)
        if parameters <= self.started:
            return True, _plain_if(names & usage.top_level and drawn <= self.started)
        # With responses in it, a list looks like start values only if it leaves out no top-level parameter.
        complete = not names & self.responses or usage.top_level <= self.offered.keys()
        if all(self.offered[name] > 1 for name in parameters) or (part.later and names & usage.top_level and complete):
            return True, Grounds.CUSTOM
        return False, _plain_if(not part.later and not names & usage.top_level, Grounds.NONE)

    def has_observations(self, besides: Part | None = None) -> bool:
        """Transformed data and the ones trick are observations that no part gives."""
        own = besides.names if besides else set()
        given = any(
            count > (name in own) and (name not in own or name in self.sure_names)
            for name, count in self.observed.items()
        )
        return given or bool(self.responses & self.usage.calculated)

    def fills_gaps(self, part: Part) -> bool:
        """Start values for missing data have NA wherever the data have a value."""
        pairs = [(piece.datum, self.sure[str(piece)].datum) for piece in part.pieces if str(piece) in self.sure]
        return bool(pairs) and all(
            own.values.shape == other.values.shape and (np.isnan(own.values) | np.isnan(other.values)).all()
            for own, other in pairs
        )


def _has_covariates(part: Part, parts: Sequence[Part], usage: Usage) -> bool:
    """Whether its only nodes with others below them are columns of one length, of which one is partly missing.

    Start values for the gaps are partly missing too, but give fewer values or come later.
    """
    columns = [piece for piece in part.pieces if piece.name in usage.parameters]
    if {piece.name for piece in columns} - usage.gapless or len(
        {piece.datum.values.shape[:1] for piece in columns}
    ) != 1:
        return False
    for piece in columns:
        given = ~np.isnan(piece.datum.values)
        if given.all() or not given.any():
            continue
        # A table of start values pads its shorter columns at the foot.
        padded = len(columns) > 1 and not part.names & usage.responses and (given[1:] <= given[:-1]).all()
        offers = [(other, each) for other in parts for each in other.pieces if str(each) == str(piece)]
        owner, _ = max(offers, key=lambda offer: _precedence(offer[0], offer[1], usage))
        rivals = [~np.isnan(each.datum.values) for _, each in offers if each is not piece]
        if (
            owner is part
            and not padded
            and not any(each.shape == given.shape and (each & given).any() for each in rivals)
        ):
            return True
    return False


def _precedence(part: Part, piece: Piece, usage: Usage) -> tuple[bool, int]:
    return part.heading == "data" or bool(part.names & usage.constants), int((~np.isnan(piece.datum.values)).sum())


def _marked(part: Part) -> bool:
    return part.heading == "inits" or any(name.startswith(".RNG.") for name in part.names)
