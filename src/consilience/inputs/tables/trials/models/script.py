"""One outcome's or test's lines of BUGS: its names, loops, data and labels."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from consilience.errors import Cell, LocatedText, Origin, printable
from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.trials.written import NodeRole, WordedPrior


class Script:
    """Writes through `bugs`, with names that start with `prefix`. `nodes` has the variable of each role so far.

    `i` counts trials, `j` arms, and `k` treatments and all else.
    """

    def __init__(self, bugs: BugsWriter, prefix: str, cell: Cell, title: str = "") -> None:
        self.bugs, self.prefix, self.cell, self.title = bugs, prefix, cell, title
        self.nodes: dict[NodeRole, str] = {}
        self.i, self.j, self.k = bugs.counter, self._unused("j"), self._unused("k")
        self._depth = 0

    def _unused(self, stem: str) -> str:
        name, number = stem, 1
        while name in self.bugs.names.taken:
            name, number = f"{stem}.{number + 1}", number + 1
        return name

    def node(self, role: NodeRole, *levels: Sequence[str]) -> str:
        """The variable of a role. Its name was reserved before any other table was read."""
        name = self.nodes[role] = self.prefix + role
        if levels:
            self.bugs.levels[name] = levels
        return name

    def variable(self, stem: str, *levels: Sequence[str]) -> str:
        name = self._unused(self.prefix + stem)
        self.bugs.names.reserve([name])
        if levels:
            self.bugs.levels[name] = tuple(map(distinct, levels))
        return name

    def data(self, stem: str, values: Iterable[float], *levels: Sequence[str]) -> str:
        self.bugs.data[name := self.variable(stem, *levels)] = list(values)
        return name

    def heading(self, text: str) -> None:
        self.bugs.heading(f"{self.title}: {text[0].lower()}{text[1:]}" if self.title else text)

    def comment(self, text: str) -> None:
        self.bugs.lines.append((f"  # {printable(text)}", None))

    def line(self, statement: str, remark: str = "", cell: Cell | None = None) -> None:
        self.bugs.line("  " * self._depth + statement, cell or self.cell, remark)

    @contextmanager
    def loop(self, index: str, over: str, remark: str = "") -> Iterator[None]:
        self.line(f"for ({index} in {over}) {{", remark)
        self._depth += 1
        yield
        self._depth -= 1
        self.line("}")

    def among(self, stem: str, numbers: Sequence[int]) -> str:
        """A range, or else a vector of data, for a loop over these rising numbers."""
        if numbers[-1] - numbers[0] == len(numbers) - 1:
            return f"{numbers[0]}:{numbers[-1]}"
        return f"{self.data(stem, numbers)}[]"

    def define(self, node: str, prior: WordedPrior, remark: str = "") -> None:
        definition = prior.definition
        remark = "; ".join(filter(None, [remark, definition.remark]))
        if link := "log" if prior.is_of_log else "logit" if definition.form == "logit" else "":
            inner = self.variable(f"{link}.{node.removeprefix(self.prefix).partition('[')[0]}")
            self.line(f"{inner} ~ {definition.text}", remark, definition.cell)
            self.line(f"{link}({node}) <- {inner}", cell=definition.cell)
        else:
            self.line(f"{node} {definition.form} {definition.text}", remark, definition.cell)

    def label(self, node: str, words: str) -> None:
        self.bugs.labels[node] = LocatedText(f"{words}, for {self.title}" if self.title else words, self.cell)

    def observe(self, node: str, estimand: str, source: str, detail: str, cell: Cell) -> None:
        """Put an observation in its trial's source. The `detail` tells it from the trial's others."""
        self.bugs.sources.setdefault(source, []).append(LocatedText(node, cell))
        self.bugs.origins[node] = Origin(cell, estimand)
        within = ", ".join(filter(None, [self.title, detail]))
        if within and ":" not in node:
            self.bugs.labels[node] = LocatedText(within, cell)
        self.bugs.explain(node, f"{source}: {within}" if within else source)


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after any that is repeated."""
    found: dict[str, None] = {}
    for name in names:
        unique, number = name, 1
        while unique in found:
            unique, number = f"{name} ({number + 1})", number + 1
        found[unique] = None
    return list(found)


def figure(value: float) -> str:
    """A number that was worked out here, to as many digits as could matter."""
    return f"{value:.10g}"


def centred(name: str, centre: float) -> str:
    return f"({name} {'-' if centre >= 0 else '+'} {figure(abs(centre))})"
