"""Where on the graph each conflict belongs, and what is said of it. The criteria are those of the findings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.posterior.significance import CONFLICT_BELOW
from consilience.analysis.results.document import StructureNode
from consilience.errors import listing
from consilience.glossary import Glossary, renamed
from consilience.output.verdicts import Dispute, Verdict, implicated, split_verdicts
from consilience.output.wording import p_value


@dataclass(frozen=True)
class ConflictMark:
    """What is written of one check. One that is `explained` is surprising only while another's conflict stands."""

    name: str
    kind: str
    verdict: str
    sure: bool
    explained: bool
    tooltip: str


@dataclass
class ConflictMarks:
    """The marks `at` each node, the `pairs` of nodes in conflict, and the marks `elsewhere`, on nodes not drawn."""

    at: dict[int, list[ConflictMark]] = field(default_factory=dict)
    pairs: list[tuple[int, int]] = field(default_factory=list)
    elsewhere: list[ConflictMark] = field(default_factory=list)


class Directory:
    """Finds the drawn nodes that hold a source or one of the model's nodes."""

    def __init__(self, nodes: list[StructureNode]) -> None:
        self._sources: dict[str, list[int]] = {}
        self._members: dict[tuple[bool, str], list[int]] = {}
        # A variable may be partly drawn from a prior and partly calculated. A check is about the first.
        for position, node in sorted(enumerate(nodes), key=lambda pair: pair[1]["role"] == "functional"):
            for name in node["sources"]:
                self._sources.setdefault(name, []).append(position)
            if node["role"] != "evidence" or node["source_count"] > len(node["sources"]):
                for name in node["members"]:
                    self._members.setdefault((node["role"] == "evidence", name), []).append(position)

    def source(self, name: str) -> list[int]:
        """The nodes of a source. One that the study does not name goes by its observation."""
        return self._sources.get(name) or self._holding(True, name)

    def parameter(self, name: str) -> list[int]:
        return self._holding(False, name)

    def _holding(self, observed: bool, name: str) -> list[int]:
        return self._members.get((observed, name)) or self._members.get((observed, name.partition("[")[0]), [])


def marks_of(
    nodes: list[StructureNode], conflict: Mapping[str, Conflict], off: Collection[str], glossary: Glossary
) -> ConflictMarks:
    checks = split_verdicts(conflict)
    marked = [name for name in implicated(checks) if name not in off]
    directory, marks = Directory(nodes), ConflictMarks()
    places = {name: _places(name, conflict[name], directory) for name in marked}
    for name in marked:
        mark = _mark(name, conflict[name], checks)
        mark = replace(mark, name=renamed(name, glossary), tooltip=renamed(mark.tooltip, glossary))
        for position in places[name]:
            marks.at.setdefault(position, []).append(mark)
        if not places[name]:
            marks.elsewhere.append(mark)
    ends = {name: at[0] for name, at in places.items() if at and nodes[at[0]]["role"] == "evidence"}
    pairs = {(ends[name], ends[other]) for name in ends for other in conflict[name]["conflicts_with"] if other in ends}
    marks.pairs = sorted(pair for pair in pairs if pair[0] < pair[1])
    return marks


def _places(name: str, row: Conflict, directory: Directory) -> list[int]:
    if row["kind"] == "source":
        return directory.source(name)
    # A prior is split on its own scale, which for a joint distribution has no node in the model.
    named = [name.removeprefix("Prior of ")] if row["kind"] == "prior" else row["nodes"]
    return next((found[:1] for each in named if (found := directory.parameter(each))), [])


def _mark(name: str, row: Conflict, checks: Mapping[str, Verdict]) -> ConflictMark:
    sure = False
    if row["explained_by"]:
        verdict = "explained by the conflict"
    elif row["examined"] or row["kind"] == "split":
        sure = _is_sure(name, checks)
        verdict = "conflict" if sure else "possible conflict"
    else:
        verdict = "surprising"
    p = p_value(row["p"])
    verdict = f"p {p if p.startswith('<') else f'= {p}'}, {verdict}".replace("<0", "< 0", 1)
    partners = f" with {listing(row['conflicts_with'], 4)}" if row["conflicts_with"] else ""
    if row["explained_by"]:
        partners += f" of {listing(row['explained_by'], 4)}"
    tooltip = f"{name}: {verdict}{partners} (adjusted p: {p_value(row['p_adjusted'])})"
    return ConflictMark(name, row["kind"], verdict, sure, bool(row["explained_by"]), tooltip)


def _is_sure(name: str, checks: Mapping[str, Verdict]) -> bool:
    """Whether the conflict is beyond doubt. Partners share the verdict of the one with most partners."""
    partners = [name, *checks[name].conflicts_with]
    central = min(partners, key=lambda each: (-len(checks[each].conflicts_with), checks[each].p, each))
    return Dispute.around(central, checks).adjusted < CONFLICT_BELOW
