"""The BUGS model and data that tables become, written for a person to read and take over."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from consilience.errors import Cell, LocatedText, Origin, Source, printable
from consilience.glossary import Json
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.parameters import Definition, ParameterTable
from consilience.language.levels import ELEMENT, Axes, levels_of, range_name, unquoted, written_indices

WIDTH = 116
COMMENT_COLUMN = 44
MAX_COMMENT = 100


class NameAllocator:
    """Gives out names for generated nodes, unlike any that the user or another design has `taken`."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken: set[str] = set()
        self.reserve(taken)

    def reserve(self, names: Iterable[str]) -> None:
        self.taken |= {name.partition("[")[0] for name in names}

    def fresh(self, words: str) -> str:
        stem = name = ".".join(re.findall(r"[A-Za-z0-9_]+", words))[:40].rstrip(".")
        number = 1
        while name in self.taken:
            name, number = f"{stem}.{number + 1}", number + 1
        self.taken.add(name)
        return name


@dataclass
class BugsWriter:
    """The lines of a model, each with its cell; its `data`; and what the analysis is told of them.

    `sources` has the observations of each source. `labels`, `splits`, `roles` and `proposed` become keys of the study.
    The `glossary` has the user's words for generated names, and `origins` the cell and the estimand of each row's
    nodes. Every loop may use the index `counter`. `levels` names the positions of each index of a variable, or has None
    for an unnamed index. `models` are the designs' own accounts of which node is which.
    """

    parameters: ParameterTable
    names: NameAllocator
    lines: list[tuple[str, Cell | None]] = field(default_factory=list)
    data: dict[str, list[float] | float] = field(default_factory=dict)
    sources: dict[str, list[LocatedText]] = field(default_factory=dict)
    labels: dict[str, LocatedText] = field(default_factory=dict)
    splits: list[dict[str, Any]] = field(default_factory=list)
    glossary: dict[str, str] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    models: list[object] = field(default_factory=list)
    levels: dict[str, tuple[Sequence[str] | None, ...]] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    proposed: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.counter = self.names.fresh("i")
        self._fitted: set[str] = set()
        self._explained: set[str] = set()
        for name, axes in self.parameters.levels.items():
            self.levels[name] = tuple(own.names if own else None for own in axes)

    def model_levels(self) -> dict[str, Axes]:
        """The `levels`, once all is written. Only the tables' own names can be mistaken for one."""
        return levels_of(self.levels, frozenset(name.partition("[")[0] for name in self.parameters.definitions))

    def heading(self, text: str) -> None:
        self.lines += [("", None), (f"  # {printable(text)}", None)]

    def line(self, statement: str, cell: Cell | None, remark: str = "") -> None:
        text = f"  {statement}"
        if remark:
            text = f"{text:<{COMMENT_COLUMN}}  # {printable(remark)[:MAX_COMMENT]}"
        self.lines.append((text, cell))

    def explain(self, name: str, words: str) -> None:
        """Give the words under which results show a generated name. No two names may share them."""
        self.glossary[name] = f"{words} ({name})" if words in self._explained else str(words)
        self._explained.add(words)

    def add_split(self, name: str, nodes: Sequence[str], direct: Sequence[str], cell: Cell) -> None:
        """Ask for a node split: the `direct` evidence on the `nodes`, as sources or observations, against the rest."""
        node, evidence = ([LocatedText(each, cell) for each in texts] for texts in (nodes, direct))
        self.splits.append({"name": LocatedText(name, cell), "node": node, "direct": evidence})

    def model(self, name: str, preface: list[str]) -> Source:
        lines = [*((f"# {line}", None) for line in _wrapped(preface)), ("model {", None), *self.lines[1:], ("}", None)]
        cells = {number: cell for number, (_, cell) in enumerate(lines, 1) if cell}
        levels = self.model_levels()
        glossary = respelt({node: words for node, words in self.glossary.items() if node not in self.sources}, levels)
        origins = {
            respelt(node, levels): Origin(origin.cell, respelt(origin.estimand, levels))
            for node, origin in self.origins.items()
        }
        fitted = frozenset(respelt(list(self._fitted), levels))
        text = "".join(f"{line}\n" for line, _ in lines)
        return Source(name, text, cells=cells, glossary=glossary, origins=origins, fitted=fitted)

    def data_list(self, preface: list[str]) -> str:
        entries = [
            f"{name} = c({', '.join(map(written, own))})" if isinstance(own, list) else f"{name} = {written(own)}"
            for name, own in self.data.items()
        ]
        wrapper = textwrap.TextWrapper(WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
        comments = "".join(f"# {line}\n" for line in _wrapped(preface))
        return comments + "list(\n" + ",\n".join(map(wrapper.fill, entries)) + "\n)\n"

    def add_parameters(self) -> None:
        definitions = self.parameters.definitions
        for heading, forms in (("Priors.", ("~", "logit")), ("Formulas and fixed values.", ("<-",))):
            if chosen := {name: each for name, each in definitions.items() if each.form in forms}:
                self.heading(heading)
                for name, definition in chosen.items():
                    self._define(name, definition)
        for whole, names in self.parameters.wholes.items():
            self.heading("Shares that add up to one. Each shape is 1 plus any earlier count.")
            vector, size = self.names.fresh(f"shares {whole}"), len(names)
            self.data[shapes := self.names.fresh(f"{vector} shape")] = [float(definitions[name].text) for name in names]
            self.line(f"{vector}[1:{size}] ~ ddirch({shapes}[])", definitions[names[0]].cell)
            self.explain(vector, f"the shares of {whole}")
            for number, name in enumerate(names, 1):
                self.explain(f"{vector}[{number}]", f"{name} (share of {whole})")
                cell = definitions[name].cell
                self.line(f"{name} <- {vector}[{number}]", cell, self._remark(name))
                self.labels[f"{vector}[{number}]"] = LocatedText(self.parameters.labels.get(name, name), cell)

    def _define(self, name: str, definition: Definition) -> None:
        inner = self.names.fresh(f"logit {name}") if definition.form == "logit" else name
        if definition.remark:
            self._fitted.add(inner)
        if definition.form == "logit":
            self.line(f"{inner} ~ {definition.text}", definition.cell, self._remark(name))
            self.line(f"logit({name}) <- {inner}", definition.cell)
            self.explain(inner, f"logit({name})")
        else:
            self.line(f"{name} {definition.form} {definition.text}", definition.cell, self._remark(name))

    def _remark(self, name: str) -> str:
        return "; ".join(filter(None, [self.parameters.labels.get(name), self.parameters.definitions[name].remark]))


def respelt(value: Json, levels: Mapping[str, Axes]) -> Json:
    """Texts, or nested lists and dicts of them, with each node that has levels named as the results name it.

    In what is given, a number is always a position, and a level is in quotation marks.
    """

    def node(found: re.Match[str]) -> str:
        axes, indices = levels.get(found[1], ()), written_indices(found[0])
        if len(axes) != len(indices):
            return found[0]
        ends = []
        for index, own in zip(indices, axes, strict=True):
            if numbers := re.fullmatch(r" ?(\d+)(?::(\d+))?", index):
                ends.append((int(numbers[1]), int(numbers[2] or numbers[1])))
            elif own and index.startswith('"') and (position := own.positions.get(unquoted(index))):
                ends.append((position, position))
            else:
                return found[0]
        return range_name(found[1], ends, axes)

    def walk(part: Any) -> Any:
        if isinstance(part, dict):
            return {walk(key): walk(entry) for key, entry in part.items()}
        if isinstance(part, list):
            return list(map(walk, part))
        if not isinstance(part, str) or (text := ELEMENT.sub(node, part)) == part:
            return part
        return LocatedText(text, cell) if isinstance(part, LocatedText) and (cell := part.span.cell) else text

    return walk(value) if levels else value


def _wrapped(paragraphs: list[str]) -> list[str]:
    return [line for paragraph in paragraphs for line in textwrap.wrap(printable(paragraph), WIDTH)]
