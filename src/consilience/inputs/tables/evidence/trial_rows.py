"""Trials that are spelt out as rows of Evidence, in the three ways that independent rows get wrong.

Arms with no baseline for their trial are pooled across trials, which breaks randomisation. Contrasts of one trial share
an arm, and so do the random effects of a trial with three arms: both are correlated. NICE technical support document 2.

Two infections in each of two surveys have the same formulas as two arms in each of two trials. So rows are refused only
if something shows that they compare treatments, if their numbers are like those of trials, or if the table holds
nothing else. The rest get a warning.
"""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

from consilience.errors import InputError, listing
from consilience.inputs.spreadsheets.row_marks import TRUTHS
from consilience.inputs.tables.columns import BINOMIAL, MULTINOMIAL, NORMAL, POISSON
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.evidence import trial_words as words
from consilience.inputs.tables.evidence.items import EvidenceItem, grouped
from consilience.inputs.tables.evidence.slopes import ArbitraryPoint, Unknown, are_alike, link_slopes
from consilience.inputs.tables.schema import plain
from consilience.language.syntax import Assignment
from consilience.messages import note, warning

# A source with more different formulas than this is no trial.
MAX_ARMS = 30
# Trials seldom allocate more unevenly than this.
MAX_ALLOCATION = 4
# The ratio of two arms' sizes is usually this near to a whole number.
MAX_IMBALANCE = 0.15
# One treatment seldom has more than this many times the risk of another.
MAX_EFFECT = 5
# Sources that have this many different sets of names are like a network.
MIN_DESIGNS = 3
# From this size upwards, the arms of a trial are seldom exactly equal, unless that size is round.
MIN_ONE_SAMPLE = 100
JOINED_NAME = re.compile(r"\w+(?:[-+/]\w+)+")
HEADINGS = {BINOMIAL: "events, total", POISSON: "events, exposure", NORMAL: "mean, se"}
CONTRASTS = "a row for each pair of a trial's arms, headed: study, treatment, comparator, estimate, se"


@dataclass(frozen=True, eq=False)
class _Row:
    """A row in its `trial`, with its formula's `value` and `slopes` at an arbitrary point.

    Its `own` deviations, which move no other row, are random effects and are not among the slopes. `names` are the
    words of its parameters and their labels.
    """

    item: EvidenceItem
    trial: str
    value: float
    slopes: dict[Unknown, float]
    own: frozenset[Unknown]
    names: frozenset[str]

    @cached_property
    def estimand(self) -> Hashable:
        """Equal for rows that estimate the same thing, however it is written."""
        if len(self.slopes) == 1 or self.own:
            return frozenset(self.slopes)
        return frozenset(self.slopes), f"{self.value:.9e}"

    @property
    def varies(self) -> bool:
        return bool(self.item.sd or self.own)

    @property
    def number(self) -> int:
        return self.item.row.first.cell.row + 1

    @cached_property
    def source_words(self) -> frozenset[str]:
        return words.words_in([self.item.source])

    @property
    def is_observational(self) -> bool:
        return not (self.is_randomised or words.OBSERVATIONAL.isdisjoint(self.names | self.source_words))

    @cached_property
    def is_randomised(self) -> bool:
        """Whether its source, or the heading of a column that names its study, says so."""
        naming = [each for each in self.item.row.others if words.TRIAL_COLUMN.fullmatch(plain(each.heading))]
        headings = words.words_in(each.heading for each in (self.item.row["source"], *naming))
        return not words.RANDOMISED.isdisjoint(self.source_words | headings)

    @property
    def is_one_name(self) -> bool:
        """A treatment such as t-PA reads as a formula."""
        return len(self.slopes) == 1 or bool(JOINED_NAME.fullmatch(self.item.estimates.text))


_Pair: TypeAlias = tuple[_Row, _Row]


def refuse_trials(items: list[EvidenceItem], context: TranslationContext) -> None:
    """Refuse each kind once, at its first trial. Rows that are marked as independent are taken at their word."""
    point = ArbitraryPoint(context.parameters)
    rows = _read([item for item in items if item.kind != MULTINOMIAL], point, context)
    marked = [row for row in rows if TRUTHS.get(row.item.row["independent"].text.lower())]
    if marked:
        said = f"the rows of {_trial_names(marked)} were taken as independent, and not as arms or contrasts of a trial."
        context.cautions.append(note("rows-independent", said, marked[0].item.row["independent"].cell))
    effects, unmarked = _effects(rows, point), set(rows) - set(marked)
    rows = [row for row in rows if row in unmarked]
    contrasts = {row for row in rows if row.item.kind == NORMAL and row.slopes.keys() <= effects.keys()}
    others = [row for row in rows if row not in contrasts]
    arms = [pair for trial in _trials(others) for pair in _pairs(trial) if _could_be_arms(*pair, effects)]
    if _are_one_sample_each(arms):
        arms = [pair for pair in arms if _are_compared(*pair, effects)]
    trials = _trials(row for row in rows if row in contrasts)
    shared = [pair for trial in trials for pair in _pairs(trial) if _share_an_arm(*pair, effects)]
    is_all_trials = len(rows) == len(items) and _are_only_arms(others, point)
    for refusal, pairs in ((_pooled_arms, arms), (_correlated_contrasts, shared)):
        compared = [pair for pair in pairs if _are_compared(*pair, effects)]
        if error := refusal(pairs if is_all_trials or _look_randomised(pairs) else compared):
            context.faults.add(error)
        elif doubt := refusal(pairs):
            context.cautions.append(warning("may-be-trial", doubt.cause, doubt.cell, doubt.fix))
    for error in _correlated_random_effects(others):
        context.faults.add(error)


def _read(items: list[EvidenceItem], point: ArbitraryPoint, context: TranslationContext) -> list[_Row]:
    tangents = {text: point.tangent(tree) for text, tree in {i.estimates.text: i.estimates.tree for i in items}.items()}
    known = [(item, found) for item in items if (found := tangents[item.estimates.text])]
    users, labels = Counter(key for _, found in known for key in found.slopes), context.parameters.labels
    rows = []
    for item, (value, slopes) in known:
        own = frozenset(key for key in slopes if users[key] == 1 and _is_deviation(key, value, slopes, point))
        named = [*item.estimates.uses, *(key for key in slopes if isinstance(key, str))]
        names = words.words_in([*named, *(labels[name] for name in item.estimates.uses if name in labels)])
        if shared := {key: slope for key, slope in slopes.items() if key not in own}:
            rows.append(_Row(item, words.trial_of(item), value, shared, own, names))
    return rows


def _is_deviation(key: Unknown, value: float, slopes: dict[Unknown, float], point: ArbitraryPoint) -> bool:
    """Whether it is drawn about other parameters, or is the z of `mu + d + tau * z`."""
    if key in point.deviations:
        return True
    prior = point.definitions.get(key) if isinstance(key, str) else None
    if not (prior and prior.text.replace(" ", "") == "dnorm(0,1)" and len(slopes) > 2):
        return False
    linked = [abs(slopes[key]) * factor for factor in link_slopes(value).values()]
    return any(math.isclose(slope, point.values[other]) for slope in linked for other in slopes if other != key)


def _trials(rows: Iterable[_Row]) -> list[list[_Row]]:
    """The rows of each trial that are of one kind, one outcome and one subgroup."""
    return grouped(
        rows, lambda row: (row.trial.casefold(), row.item.kind, words.cells_under(row.item, words.PART_COLUMN))
    )


def _pairs(trial: list[_Row]) -> Iterator[_Pair]:
    """The pairs of a trial's rows. Two rows stand for all that estimate the same thing."""
    alike = grouped(trial, lambda row: row.estimand)
    if len(alike) <= MAX_ARMS:
        yield from combinations(sorted((row for rows in alike for row in rows[:2]), key=lambda row: row.number), 2)


def _differing_words(first: _Row, second: _Row) -> frozenset[str]:
    return (first.names ^ second.names) | (first.source_words ^ second.source_words)


def _are_parts(first: _Row, second: _Row) -> bool:
    """Whether their names make them different outcomes or groups, and not different treatments."""
    differing = _differing_words(first, second)
    return differing == words.SEXES or (words.CONTROLS.isdisjoint(differing) and not words.PARTS.isdisjoint(differing))


def _are_named_as_arms(first: _Row, second: _Row) -> bool:
    columns = {words.cells_under(row.item, words.ARM_COLUMN) for row in (first, second)}
    return len(columns) > 1 or not words.ARMS.isdisjoint(_differing_words(first, second))


def _effects(rows: list[_Row], point: ArbitraryPoint) -> dict[Unknown, set[Unknown]]:
    """The parameters that are effects, each with its network: those from which a chain of differences leads to it."""
    found: dict[Unknown, set[Unknown]] = {
        key: {key}
        for row in rows
        for key in row.slopes
        if (isinstance(key, str) and words.is_named_as_effect(key))
        or (row.item.kind == NORMAL and words.is_headed_as_effect(row.item))
    }
    trials: dict[Unknown, set[str]] = {}
    for row in rows:
        for key in row.slopes:
            trials.setdefault(key, set()).add(row.trial)
    alone = {(row.trial, *row.slopes) for row in rows if len(row.slopes) == 1}
    for row in (row for row in rows if row.item.kind == NORMAL and len(row.slopes) == 2):
        (less, down), (more, up) = sorted(row.slopes.items(), key=lambda pair: pair[1])
        # An arm may be written as its trial's baseline less an effect.
        is_arm = len(trials[more]) == 1 and (row.trial, more) in alone and (row.trial, less) not in alone
        if (more in found or not is_arm) and are_alike((-1 / down, point.values[less]), (1 / up, point.values[more])):
            small, large = sorted((found.setdefault(key, {key}) for key in (less, more)), key=len)
            if small is not large:
                large |= small
                found |= dict.fromkeys(small, large)
    return found


def _are_compared(first: _Row, second: _Row, effects: dict[Unknown, set[Unknown]]) -> bool:
    """Whether something shows that two rows compare treatments: a word for a trial or a control, or their formulas."""
    columns = {words.cells_under(row.item, words.ARM_COLUMN) for row in (first, second)}
    if first.is_randomised or len(columns) > 1 or not words.CONTROLS.isdisjoint(_differing_words(first, second)):
        return True
    own, other = first.slopes.keys(), second.slopes.keys()
    if own <= effects.keys() and other <= effects.keys():
        return any(effects[key] is effects[each] for key in own for each in other)
    return bool(own & other) and own ^ other <= effects.keys()


def _pooled_arms(pairs: list[_Pair]) -> InputError | None:
    """An arm that estimates the same thing in two trials has no baseline of its own trial."""
    arms: dict[_Row, _Row] = {}
    for first, second in pairs:
        arms.setdefault(first, second)
        arms.setdefault(second, first)
    pooled = [same for same in grouped(arms, lambda row: row.estimand) if len({row.trial for row in same}) > 1]
    if not pooled:
        return None
    first = pooled[0][0]
    other = next(row for row in pooled[0] if row.trial != first.trial)
    cause = (
        f"{_stated(first)} and {_stated(arms[first])} look like the arms of a trial, “{first.trial}”. "
        f"“{other.trial}” estimates {_stated(other)} too. If they are arms, they are pooled across trials, which "
        "breaks randomisation."
    )
    otherwise = "If they are different quantities, or groups that were not randomised"
    return _refusal(first, cause, _by_arm(first), otherwise, [row for same in pooled for row in same])


def _could_be_arms(first: _Row, second: _Row, effects: dict[Unknown, set[Unknown]]) -> bool:
    one, other = first.item, second.item
    if first.estimand == second.estimand or _are_parts(first, second):
        return False
    is_nested = one.kind == BINOMIAL and (one.value == other.size or other.value == one.size)
    if _are_compared(first, second, {}):
        return not (is_nested and first.is_observational)
    if is_nested or first.is_observational:
        return False
    is_balanced = max(one.size, other.size) <= MAX_ALLOCATION * min(one.size, other.size)
    if first.slopes.keys() & second.slopes.keys():
        return is_balanced or all(key in effects or key == "d" for key in first.slopes.keys() ^ second.slopes.keys())
    return is_balanced and first.is_one_name and second.is_one_name


def _are_only_arms(rows: list[_Row], point: ArbitraryPoint) -> bool:
    """Whether they are like a sheet of trials: no source has one row, and Parameters at most compares them."""
    if any(len(trial) < 2 for trial in grouped(rows, lambda row: row.trial.casefold())):
        return False
    names = {key for row in rows for key in row.slopes}
    formulas = (own.statement for own in point.definitions.values() if own.form == "<-")
    tangents = (point.tangent(own.value) for own in formulas if isinstance(own, Assignment))
    signs = [{slope > 0 for key, slope in each.slopes.items() if key in names} for each in tangents if each]
    return (names.isdisjoint(point.definitions) and not any(signs)) or any(len(own) > 1 for own in signs)


def _look_randomised(pairs: list[_Pair]) -> bool:
    """Whether most sources have the sizes of allocated arms, or they differ in design as a network's do."""
    designs: dict[str, set[Hashable]] = {}
    allocated = set()
    for first, second in (pair for pair in pairs if _have_like_results(*pair)):
        designs.setdefault(first.trial, set()).update((first.estimand, second.estimand))
        small, large = sorted((first.item.size, second.item.size))
        # The size of an estimate is its standard error, which shows only equal arms.
        allocation = 1 if first.item.kind == NORMAL or not small else round(large / small)
        if abs(large - allocation * small) <= MAX_IMBALANCE * small:
            allocated.add(first.trial)
    is_network = len(set(map(frozenset, designs.values()))) >= MIN_DESIGNS
    return is_network or 2 * len(allocated) > len({first.trial for first, _ in pairs})


def _have_like_results(first: _Row, second: _Row) -> bool:
    one, other = first.item, second.item
    if one.kind == NORMAL:
        return True
    low, high = sorted(((one.value + 1) * other.size, (other.value + 1) * one.size))
    return high <= MAX_EFFECT * low


def _are_one_sample_each(pairs: list[_Pair]) -> bool:
    """Whether the rows of every source count the same people. Arms are all of one size only if that was chosen."""
    items = [(first.item, second.item) for first, second in pairs]
    is_equal = all(one.kind != NORMAL and one.size == other.size for one, other in items)
    return is_equal and any(one.size >= MIN_ONE_SAMPLE and one.size % 5 for one, _ in items)


def _correlated_contrasts(pairs: list[_Pair]) -> InputError | None:
    if not pairs:
        return None
    first, second = pairs[0]
    cause = (
        f"{_stated(first)} and {_stated(second)} look like two contrasts of one trial, “{first.trial}”. Those that "
        "share an arm are correlated, but rows of Evidence are counted as independent."
    )
    otherwise = "If they are different outcomes, or share no group of people"
    return _refusal(second, cause, CONTRASTS, otherwise, [first for first, _ in pairs])


def _share_an_arm(first: _Row, second: _Row, effects: dict[Unknown, set[Unknown]]) -> bool:
    if first.slopes.keys() == second.slopes.keys():
        # Two doses may be set against one control. Lee 2019a and Lee 2019b are two papers on the same question.
        is_one_trial = first.item.source == second.item.source or _are_named_as_arms(first, second)
        return is_one_trial and not _are_parts(first, second)
    measures = [row.names & words.EFFECTS for row in (first, second)]
    is_stated = all(measures) or words.is_headed_as_effect(first.item)
    if first.slopes.keys() & second.slopes.keys():
        return is_stated or not (first.is_observational or _are_parts(first, second))
    if _are_parts(first, second) or first.is_observational:
        return False
    if any(effects[key] is effects[other] for key in first.slopes for other in second.slopes):
        # Elsewhere a row gives their difference. But they may be the means of two arms.
        return is_stated or not any(map(_is_group_mean, (first, second)))
    return is_stated and first.item.scale == second.item.scale and (measures[0] == measures[1] or not all(measures))


def _is_group_mean(row: _Row) -> bool:
    cells = row.item.row
    return bool(cells["sd"]) or plain(cells["estimate"].heading) == "mean" or not words.ARMS.isdisjoint(row.names)


def _correlated_random_effects(rows: list[_Row]) -> Iterator[InputError]:
    """Independent effects on two arms of three take the third as exact. An effect on every arm is symmetric."""
    if not any(row.varies for row in rows):
        return
    # An effect may move some arms of a trial alike, but its baseline moves more.
    trials, placed = [], set[_Row]()
    for trial in sorted(_on_baselines(rows), key=len, reverse=True):
        if not placed.issuperset(trial):
            trials.append(trial)
            placed.update(trial)
    trials.sort(key=lambda trial: trial[0].number)
    partly = [trial for trial in trials if not all(row.varies for row in trial)]
    if lopsided := [trial for trial in partly if sum(row.varies for row in trial) > 1]:
        first, second = [row for row in lopsided[0] if row.varies][:2]
        cause = (
            f"rows {first.number} and {second.number} look like two arms of a trial, “{first.trial}”, each with a "
            "random effect against the same third arm. Such effects are correlated, but here they would be "
            "independent, and the result would depend on which arm is the third."
        )
        otherwise = "If they are not the arms of one trial"
        yield _refusal(second, cause, _by_arm(first), otherwise, [trial[0] for trial in lopsided])
    contrast_sds = {row.item.sd: row for trial in partly for row in trial if row.item.sd}
    if doubled := [trial[0] for trial in trials if all(row.item.sd in contrast_sds for row in trial)]:
        first, sd = doubled[0], doubled[0].item.sd
        cause = (
            f"{sd} is on every arm of “{first.trial}”, but not of “{contrast_sds[sd].trial}”, so the effect would have "
            "twice the variance in the one trial that it has in the other."
        )
        yield _refusal(first, cause, _by_arm(first), "If they are not the arms of one trial", doubled)


def _on_baselines(rows: list[_Row]) -> Iterator[list[_Row]]:
    """The sets of different rows that one parameter moves alike on some link, as a trial's baseline moves its arms."""
    users: dict[Unknown, list[_Row]] = {}
    for row in rows:
        for key in row.slopes:
            users.setdefault(key, []).append(row)
    for key, moved in users.items():
        trials = _trials(moved)
        if 1 < len(trials) <= MAX_ARMS and _is_unnamed_trial(moved, users):
            trials = [moved]
        for trial in trials:
            first = trial[0].slopes[key], trial[0].value
            is_compared = len({row.estimand for row in trial}) > 1 and not _are_parts(trial[0], trial[-1])
            if is_compared and all(are_alike(first, (row.slopes[key], row.value)) for row in trial):
                yield trial


def _is_unnamed_trial(rows: list[_Row], users: dict[Unknown, list[_Row]]) -> bool:
    """Whether, whatever their sources, one row is a control and the others add effects that other trials have too."""
    control, *others = sorted(rows, key=lambda row: len(row.slopes))
    if len({row.estimand for row in rows}) < len(rows) or len({row.item.kind for row in rows}) > 1:
        return False
    added = {key for row in others for key in row.slopes} - control.slopes.keys()
    return all(control.slopes.keys() < row.slopes.keys() for row in others) and any(
        len(row.slopes) > 1 and row.slopes.keys().isdisjoint(control.slopes) for key in added for row in users[key]
    )


def _stated(row: _Row) -> str:
    return f"{row.item.estimates.text[:60]} (row {row.number})"


def _trial_names(rows: list[_Row]) -> str:
    return listing(list(dict.fromkeys(f"“{row.trial}”" for row in rows)), 4)


def _by_arm(row: _Row) -> str:
    return f"a row for each arm, headed: study, treatment, {HEADINGS[row.item.kind]}"


def _refusal(row: _Row, cause: str, layout: str, otherwise: str, concerned: list[_Row]) -> InputError:
    if others := [each for each in concerned if each.trial != row.trial]:
        cause += f" The like holds for {_trial_names(others)}."
    fix = (
        f"Put the trials on a Trials sheet, or in a CSV file of their own, with {layout}. {otherwise}, write yes "
        "beside each in a column headed independent."
    )
    error = row.item.row["estimates"].error(cause, fix)
    error.code, error.subject = "trial-in-evidence", row.trial
    return error
