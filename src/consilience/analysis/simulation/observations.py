"""Which nodes are drawn as data, and which of those a data set shows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from consilience.analysis.problem.naming import stated_roles
from consilience.analysis.simulation.layout import StatementLayout
from consilience.engine.graph.graph import Roles
from consilience.engine.graph.patterns.tricks import find_tricks, hints, refuse_ambiguous
from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.inputs.data.usage import usage_of
from consilience.inputs.study.study import Study
from consilience.language.bugs.parser import parse_expressions
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.syntax import Expression, Reference, Sampling, names_in
from consilience.messages import Message, note

COUNTS_OF_A_TOTAL = ("dbin", "dbinom", "dmulti", "dmultinom")


@dataclass(frozen=True)
class CensoredTimes:
    """Each of the `times` is shown only if its indicator takes one of the `revealing` values."""

    times: Index
    indicators: Index
    revealing: Array


@dataclass(frozen=True)
class ObservedNodes:
    """What a data set holds. `drawn` marks slots of the layout, and `roles` has known nodes that are not data."""

    drawn: Mask
    censorings: list[CensoredTimes]
    warnings: list[Message]
    roles: Roles

    def shown(self, values: Array) -> Mask:
        found = self.drawn.copy()
        for each in self.censorings:
            found[each.times[~np.isin(values[each.indicators], each.revealing)]] = False
        return found


def expressions_of(option: str, entries: Sequence[str], study: Study) -> list[Expression]:
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"{option} takes names.", fix='Give text, such as "y" or ["y", "r[2]"].')
    spans = [Span(Source(option, text), 0, len(text)) for text in entries]
    return [each for span in spans for each in parse_expressions(span, study.model.levels)]


def find_observations(
    study: Study, layout: StatementLayout, asked: Sequence[Expression], parameters: Collection[str]
) -> ObservedNodes:
    """The nodes that the data give, and those `asked` for. With neither, the responses that are not `parameters`."""
    nodes, warnings, stochastic = layout.nodes, [], layout.stochastic()
    extra = _named(layout, asked, stochastic)
    roles = _roles(study, layout, extra)
    data = {reference.name for reference, role in study.roles if role == "data"}
    constraints = [each for each in layout.samplings if _is_constraint(layout, each, each.target.name in data)]
    given = stochastic & nodes.known & ~layout.mask(constraints)
    given[roles.slots] = False
    times = {name for each in layout.samplings if each.distribution.name == "dinterval" for name in names_in([each])}
    usage = usage_of(layout.model)
    for name in layout.names(given & ~extra):
        if name in times or name not in layout.data:
            continue
        slots = nodes.variables[name].slots
        if name in usage.top_level:
            what = name
        elif (slots := slots[(given & ~extra & _series_starts(layout, name, usage.stochastic))[slots]]).size:
            what = listing(nodes.labels(slots))
        else:
            continue
        given[slots] = False
        text = (
            f"{what} keeps its values from {layout.data[name].origin}, as a fixed parameter would, since its "
            "distribution has no unknowns."
        )
        warnings.append(note("values-kept", text, fix=f"To draw it too, add --observe {name}.", subject=name))
    drawn = given | extra
    if not drawn.any() and (responses := _responses(layout, parameters)):
        drawn = layout.mask([each for each in layout.samplings if each.target.name in responses]) & ~nodes.known
        text = f"the data hold no observations, so {listing(layout.names(drawn), 12)} became the data."
        warnings.append(note("responses-assumed", text, fix="Choose others with --observe."))
    censorings = []
    for each in layout.samplings:
        if each.distribution.name == "dinterval" and (found := _censoring(layout, each, drawn)):
            censorings.append(found)
            text = (
                f"every new time is censored at its own cut point, {each.distribution.arguments[1].span.text}. "
                "That must be the end of follow-up, even for a time that was seen in the given data."
            )
            warnings.append(note("censored-at-cut-point", text, each.span))
    return ObservedNodes(drawn, censorings, warnings, roles)


def _series_starts(layout: StatementLayout, name: str, stochastic: Collection[str]) -> Mask:
    """The first values of a series, which are top-level parameters though their variable is not."""
    own = [each for each in layout.samplings if each.target.name == name]
    if name not in layout.reads(names_in(each.distribution for each in own)):
        return layout.mask([])
    return layout.mask([each for each in own if layout.reads(names_in([each.distribution])).isdisjoint(stochastic)])


def _named(layout: StatementLayout, asked: Sequence[Expression], stochastic: Mask) -> Mask:
    found, known = np.zeros(len(stochastic), bool), layout.names(stochastic)
    for each in asked:
        if not (isinstance(each, Reference) and each.name in known):
            fix = suggestion(each.span.text, known, f"Those are {listing(known, 12)}.")
            raise InputError(f"{each.span.text} does not stand left of a '~', so cannot be observed.", each.span, fix)
        slots = layout.rounds.scopes[()].elements(each)[1]
        if not stochastic[slots].any():
            raise InputError(f"{each.span.text} has no distribution.", each.span, "Check the indices.")
        found[slots] = True
    return found & stochastic


def _roles(study: Study, layout: StatementLayout, asked: Mask) -> Roles:
    """The roles as a fit finds them, except that what is `asked` for is data."""
    bound = layout.blocks, layout.rounds.binding.vectors, layout.nodes
    # The data may have no observations yet.
    roles = stated_roles(study, find_tricks(layout.model, *bound), *bound, lenient={"data"})
    roles = Roles(*(slots[~asked[slots]] for slots in (roles.tricks, roles.priors, roles.ambiguous)))
    refuse_ambiguous(roles, layout.blocks, layout.nodes)
    return roles


def _is_constraint(layout: StatementLayout, statement: Sampling, is_data: bool) -> bool:
    """Whether it is a bare term, or an observed function that is a constraint: its value is part of the model."""
    name, call = statement.target.name, statement.distribution
    declared = bool(hints(layout.model, name) or layout.assignments(name)) and not is_data
    if call.name == "dinterval":
        value, usage = call.arguments[0], usage_of(layout.model)
        if not (isinstance(value, Reference) and value.name in usage.stochastic):
            return True
        others = [each.distribution for each in layout.samplings if each.distribution.name != "dinterval"]
        is_parameter = value.name not in layout.data and value.name in layout.reads(names_in(others))
        return is_parameter or (declared and value.name not in layout.data)
    if call.name in ("dsum", "sum"):
        return declared
    return call.name == "dloglik"


def _responses(layout: StatementLayout, parameters: Collection[str]) -> set[str]:
    """Stochastic variables with none below them, and the totals of their counts."""
    usage, open_ = usage_of(layout.model), set(layout.names(layout.stochastic() & ~layout.nodes.known))
    open_ -= set(parameters)
    last = [each for each in layout.samplings if each.target.name in usage.responses & open_]
    # One that depends on no unknown is more likely an input to a decision.
    fed = [each for each in last if layout.reads(names_in([each.distribution])) & usage.stochastic]
    found, size = {each.target.name for each in fed or last}, 0
    while size < len(found):
        size = len(found)
        for each in (each for each in layout.samplings if each.target.name in found):
            if each.distribution.name in COUNTS_OF_A_TOTAL:
                found |= layout.reads(names_in(each.distribution.arguments[1:])) & open_
    return found


def _censoring(layout: StatementLayout, statement: Sampling, drawn: Mask) -> CensoredTimes | None:
    """Marks the censored times as `drawn` too. The data show on which side of a cut point a time is seen."""
    time, nodes = statement.distribution.arguments[0], layout.nodes
    indicators = layout.slots(statement)
    if not (isinstance(time, Reference) and drawn[indicators].any()):
        return None
    times = layout.elements(statement, time)[1]
    times, indicators = times[drawn[indicators]], indicators[drawn[indicators]]
    if not (seen := drawn[times]).any():
        return None
    sides = np.nan_to_num(nodes.values[indicators])
    revealing = np.unique(sides[seen])
    # A time that is absent on a side where others are seen is missing, and stays so.
    drawn[times[~np.isin(sides, revealing)]] = True
    return CensoredTimes(times, indicators, revealing)
