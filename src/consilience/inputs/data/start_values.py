"""Tell start values from data. Mistaking either for the other changes the posterior, so an ambiguity is an error."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from consilience.errors import Faults, listing
from consilience.inputs.data.datasets import Dataset, DatasetRole, VariablePiece
from consilience.inputs.data.usage import Usage
from consilience.messages import Message, note

INITS = re.compile(
    r"(?<![a-z])(?:(?:inits?|ini|initials)(?![a-z])|(?:initial|start)[a-z]*[\s_-]*val|chain[\s_-]*[0-9])"
    r"|^\W*initial[a-z]*[\W0-9]*$",
    re.IGNORECASE,
)
DATA = re.compile(r"(?<![a-z])data(?:set)?(?![a-z])", re.IGNORECASE)
MAX_TEXT = 200


def role_named(words: str) -> DatasetRole | None:
    """What a heading calls the values below it.

    'Initial values for these data' is about start values, but 'Data and initial values' says neither.
    """
    inits, data = INITS.search(words[:MAX_TEXT]), DATA.search(words[:MAX_TEXT])
    if inits and data:
        return "inits" if inits.start() < data.start() and " for " in words[inits.start() : data.start()] else None
    return "inits" if inits else "data" if data else None


def role_of_name(name: str) -> DatasetRole | None:
    """The same for a file's or a sheet's name. OpenBUGS runs words together, as in Ratsinits1."""
    role = role_named(re.sub(r"(?i)(?<=[a-z])(?=inits[\W_0-9]*$)|(?<=[a-z])(?=init[0-9]*$)", " ", name[:MAX_TEXT]))
    return None if role == "data" and re.search(r"(?i)start|init(?!is)|chain|guess", name[:MAX_TEXT]) else role


class _Certainty(Enum):
    """How a dataset's role is known: for certain, from its heading or WinBUGS's conventions alone, or not at all."""

    CERTAIN = auto()
    CONVENTION = auto()
    UNKNOWN = auto()


def without_start_values(datasets: Sequence[Dataset], usage: Usage) -> tuple[list[VariablePiece], list[Message]]:
    """The pieces that are data, and the notes on reading them."""
    classifier, faults = _Classifier(datasets, usage), Faults()
    pieces, notes = [], []
    for dataset in datasets:
        start, certainty = classifier.classify(dataset)
        if not start:
            pieces += dataset.variables
            notes += dataset.cautions
        if certainty is _Certainty.CERTAIN:
            continue
        first = dataset.pieces[0]
        names = listing([name for name in dict.fromkeys(piece.name for piece in dataset.pieces) if name in usage])
        if certainty is _Certainty.UNKNOWN:
            cause = f"the values of {names} could be data, which fix the nodes, or start values, which do not."
            fix = (
                "For data, put the line '# Data' above them, or 'data' in the name of a sheet, CSV or JSON file. "
                "For start values, put them alone below '# Inits', or name their file with --inits."
            )
            if _is_marked_inits(dataset):
                fix = "Head the data '# Data', apart from any start values. Delete those, or give them with --inits."
            faults.add(first.error(cause, fix))
        elif start:
            text = f"the values of {names} were taken as start values, and set aside."
            fix = "If they are data, put the line '# Data' above them."
            notes.append(note("start-values-set-aside", text, first.datum.span, fix))
        else:
            fix = "If any are start values, put them in a list of their own below the line '# Inits'."
            notes.append(note("taken-as-data", f"the values of {names} were taken as data.", first.datum.span, fix))
    faults.raise_any()
    return pieces, notes


def _certain_if(plain: object, otherwise: _Certainty = _Certainty.CONVENTION) -> _Certainty:
    return _Certainty.CERTAIN if plain else otherwise


class _Classifier:
    def __init__(self, datasets: Sequence[Dataset], usage: Usage) -> None:
        self.usage, self.constants, self.responses = usage, usage.constants, usage.responses
        headed = [dataset for dataset in datasets if _is_marked_inits(dataset)]
        unmarked = [dataset for dataset in datasets if not _is_marked_inits(dataset)]
        self.started = {name for dataset in headed for name in dataset.names}
        self.offered = Counter(name for dataset in unmarked for name in dataset.names)
        self.of_covariates = [dataset for dataset in unmarked if _has_covariates(dataset, unmarked, usage)]
        self.sure = {str(piece): piece for each in filter(self.is_surely_data, unmarked) for piece in each.pieces}
        self.sure_names = {piece.name for piece in self.sure.values()}
        self.observed = Counter(name for dataset in unmarked for name in dataset.names & self.responses)

    def is_surely_data(self, dataset: Dataset) -> bool:
        """Only data can give a constant, so whatever stands beside one is data too."""
        return dataset.heading == "data" or bool(dataset.names & self.constants) or dataset in self.of_covariates

    def classify(self, dataset: Dataset) -> tuple[bool, _Certainty]:
        """Whether the dataset is start values, and how certain that is."""
        usage, names = self.usage, dataset.names
        drawn, parameters = names & usage.stochastic, names & usage.parameters
        if _is_marked_inits(dataset):
            if any(name not in self.offered for name in names & self.constants):
                return False, _Certainty.UNKNOWN if parameters else _certain_if(not drawn)
            alone = {name for name in names & self.responses if name not in self.offered}
            # Predictions take start values too, but seldom without a parameter, or with nothing else observed.
            if alone:
                return True, _certain_if(parameters) if self.has_observations() else _Certainty.UNKNOWN
            # A file's opening comment may be about something else.
            return True, _certain_if(dataset.later or names & usage.top_level or drawn <= self.offered.keys())
        # A file called data2 may as well hold the start values for a second data set.
        if dataset.named_only and dataset.heading == "data" and names & usage.top_level and not names & self.constants:
            return False, _certain_if(names & self.responses and not self.has_observations(dataset), _Certainty.UNKNOWN)
        if not drawn or self.is_surely_data(dataset):
            return False, _Certainty.CERTAIN
        if self.fills_gaps(dataset):
            return True, _certain_if(names & usage.top_level)
        if not parameters:
            return False, _Certainty.CERTAIN
        if (names & self.responses and not self.has_observations(dataset)) or parameters & self.sure_names:
            return False, _certain_if(not (dataset.later and names & usage.top_level), _Certainty.UNKNOWN)
        if parameters <= self.started:
            return True, _certain_if(names & usage.top_level and drawn <= self.started)
        # With responses in it, a list looks like start values only if it leaves out no top-level parameter.
        complete = not names & self.responses or usage.top_level <= self.offered.keys()
        repeated = all(self.offered[name] > 1 for name in parameters)
        if repeated or (dataset.later and names & usage.top_level and complete):
            return True, _Certainty.CONVENTION
        return False, _certain_if(not dataset.later and not names & usage.top_level, _Certainty.UNKNOWN)

    def has_observations(self, besides: Dataset | None = None) -> bool:
        """Whether anything `besides` this is observed. Transformed data and the ones trick count too."""
        own = besides.names if besides else set()
        given = any(name not in own or (count > 1 and name in self.sure_names) for name, count in self.observed.items())
        return given or bool(self.responses & self.usage.calculated)

    def fills_gaps(self, dataset: Dataset) -> bool:
        """Whether it has NA wherever the data have a value, as start values for missing data do."""
        pairs = [(piece.datum, self.sure[str(piece)].datum) for piece in dataset.pieces if str(piece) in self.sure]
        return bool(pairs) and all(
            own.values.shape == other.values.shape and (np.isnan(own.values) | np.isnan(other.values)).all()
            for own, other in pairs
        )


def _has_covariates(dataset: Dataset, datasets: Sequence[Dataset], usage: Usage) -> bool:
    """Whether its only nodes with others below them are columns of one length, of which one is partly missing.

    Start values for the gaps are partly missing too, but give fewer values or come later.
    """
    columns = [piece for piece in dataset.pieces if piece.name in usage.parameters]
    lengths = {piece.datum.values.shape[:1] for piece in columns}
    if len(lengths) != 1 or any(piece.name not in usage.gapless for piece in columns):
        return False
    for piece in columns:
        given = ~np.isnan(piece.datum.values)
        if given.all() or not given.any():
            continue
        # A table of start values pads its shorter columns at the foot.
        padded = len(columns) > 1 and not dataset.names & usage.responses and (given[1:] <= given[:-1]).all()
        offers = [(other, each) for other in datasets for each in other.pieces if str(each) == str(piece)]
        owner, _ = max(offers, key=lambda offer: _precedence(offer[0], offer[1], usage))
        rivals = [~np.isnan(each.datum.values) for _, each in offers if each is not piece]
        overlaps = any(each.shape == given.shape and (each & given).any() for each in rivals)
        if owner is dataset and not padded and not overlaps:
            return True
    return False


def _precedence(dataset: Dataset, piece: VariablePiece, usage: Usage) -> tuple[bool, int]:
    is_data = dataset.heading == "data" or bool(dataset.names & usage.constants)
    return is_data, int((~np.isnan(piece.datum.values)).sum())


def _is_marked_inits(dataset: Dataset) -> bool:
    return dataset.heading == "inits" or len(dataset.variables) < len(dataset.pieces)
