"""The model and the data that a table becomes, written for a person to read and take over."""

import math
import textwrap
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

from consilience.errors import Cell, Origin, Placed, Source, listing, printable
from consilience.inputs.tables.categories import Categories
from consilience.inputs.tables.evidence import BINOMIAL, MULTINOMIAL, NATURAL, POISSON, Item
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.parameters import Parameters
from consilience.inputs.tables.priors import Definition
from consilience.inputs.tables.terms import Names, Terms

WIDTH = 116
COMMENT_COLUMN = 44
LONGEST_COMMENT = 100
# Fewer like rows than this are written out one by one, each with its source.
SHORTEST_LOOP = 3
# More rows than this are sorted, so that like ones share a loop: the cost of compiling follows the model's text.
MOST_IN_ORDER = 200


@dataclass
class Program:
    """Each line has the cell that it came from. `sources` has the observations of each.

    The table's author never wrote the names that are made up here, so the `glossary` has other words for them.
    """

    parameters: Parameters
    names: Names
    lines: list[tuple[str, Cell | None]] = field(default_factory=list)
    data: dict[str, list[float] | float] = field(default_factory=dict)
    sources: dict[str, list[Placed]] = field(default_factory=dict)
    labels: dict[str, Placed] = field(default_factory=dict)
    glossary: dict[str, str] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.counter = self.names.fresh("i")
        self._rows_of: Counter[str] = Counter()
        self._fitted: set[str] = set()
        self._said: set[str] = set()

    def model(self, name: str, preface: list[str]) -> Source:
        lines = [*((f"# {line}", None) for line in _wrapped(preface)), ("model {", None), *self.lines[1:], ("}", None)]
        cells = {number: cell for number, (_, cell) in enumerate(lines, 1) if cell}
        glossary = {node: words for node, words in self.glossary.items() if node not in self.sources}
        text = "".join(f"{line}\n" for line, _ in lines)
        return Source(name, text, cells=cells, glossary=glossary, origins=self.origins, fitted=frozenset(self._fitted))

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
                self._heading(heading)
                for name, definition in chosen.items():
                    self._define(name, definition)
        for whole, names in self.parameters.wholes.items():
            self._heading("Shares that add up to one. Each shape is 1 plus any earlier count.")
            vector, size = self.names.fresh(f"shares {whole}"), len(names)
            self.data[shapes := self.names.fresh(f"{vector} shape")] = [float(definitions[name].text) for name in names]
            self._line(f"{vector}[1:{size}] ~ ddirch({shapes}[])", definitions[names[0]].cell)
            self._explain(vector, f"the shares of {whole}")
            for number, name in enumerate(names, 1):
                self._explain(f"{vector}[{number}]", f"{name} (share of {whole})")
                cell = definitions[name].cell
                self._line(f"{name} <- {vector}[{number}]", cell, self._about(name))
                self.labels[f"{vector}[{number}]"] = Placed(self.parameters.labels.get(name, name), cell)

    def _define(self, name: str, definition: Definition) -> None:
        inner = self.names.fresh(f"logit {name}") if definition.form == "logit" else name
        if definition.remark:
            self._fitted.add(inner)
        if definition.form == "logit":
            self._line(f"{inner} ~ {definition.text}", definition.cell, self._about(name))
            self._line(f"logit({name}) <- {inner}", definition.cell)
            self._explain(inner, f"logit({name})")
        else:
            self._line(f"{name} {definition.form} {definition.text}", definition.cell, self._about(name))

    def _about(self, name: str) -> str:
        return "; ".join(filter(None, [self.parameters.labels.get(name), self.parameters.definitions[name].remark]))

    def add_evidence(self, items: list[Item], terms: list[Terms]) -> None:
        by_law: dict[tuple[str, str], list[tuple[Item, Terms]]] = {}
        self._rows_of.update(item.source for item in items)
        biases = {own.bias for own in terms}
        for name, label in self.parameters.labels.items():
            if name not in self.parameters.listed and not biases.isdisjoint([name, f"log({name})"]):
                self._explain(name, label)
        for item, own in zip(items, terms, strict=True):
            self.sources.setdefault(item.source, [])
            if item.kind != MULTINOMIAL:
                by_law.setdefault((item.kind, item.scale), []).append((item, own))
        for rows in by_law.values():
            self._add_law(rows if len(rows) <= MOST_IN_ORDER else sorted(rows, key=_likeness))

    def _add_law(self, rows: list[tuple[Item, Terms]]) -> None:
        items = [item for item, _ in rows]
        kind, scale = items[0].kind, items[0].scale
        on = "" if scale == NATURAL else scale
        if kind == BINOMIAL:
            heading, words, law = "Binomial evidence", ("events", "total", "prob"), "dbin({mean}, {size})"
        elif kind == POISSON:
            heading, words, law = "Poisson evidence", ("count", "exposure", "rate"), "dpois({mean} * {size})"
        else:
            heading, law = f"Estimates{f', on the {on} scale' * bool(on)}", "dnorm({mean}, pow({size}, -2))"
            words = f"{on} estimate", f"{on} se", f"{on} expected"
        observed, sizes, means = map(self.names.fresh, words)
        effects = self.names.fresh(f"{means} effect") if any(terms.sd for _, terms in rows) else ""
        weighted = " A weight is already in the data, as a smaller sample." * any(item.weight < 1 for item in items)
        self._heading(f"{heading}: what each row estimates.{weighted}")
        counts = kind in (BINOMIAL, POISSON)
        self.data[observed] = [item.value * (item.weight if counts else 1) for item in items]
        self.data[sizes] = [item.size * (item.weight if counts else 1 / math.sqrt(item.weight)) for item in items]
        numbered = list(enumerate(rows, 1))
        for _, run in groupby(numbered, key=lambda row: _likeness(row[1])):
            self._add_run(list(run), means, effects, counts)
        i = self.counter if len(items) > 1 else "1"
        likelihood = f"{observed}[{i}] ~ {law.format(mean=f'{means}[{i}]', size=f'{sizes}[{i}]')}"
        for line in [f"for ({i} in 1:{len(items)}) {{", f"  {likelihood}", "}"] if len(items) > 1 else [likelihood]:
            self._line(line, items[0].row.first.cell)
        for number, item in enumerate(items, 1):
            self.sources[item.source].append(Placed(f"{observed}[{number}]", item.row.first.cell))
        self._label(rows, observed, means)
        self._explain(observed, f"{kind} rows" + (f" on the {on} scale" if on and not counts else ""))
        self._explain(means, f"what the {self.glossary[observed]} estimate")
        if effects:
            varying = list(dict.fromkeys(item.estimates.text for item, terms in rows if terms.sd))
            self._explain(effects, f"the random effect on {listing(varying, 3)}")
        for number, (item, terms) in numbered:
            on_scale = item.estimates.text if scale == NATURAL else f"{scale}({item.estimates.text})"
            if terms.sd:
                self._explain_row(f"{effects}[{number}]", f"{on_scale} in {self._row_name(item)}", item)
            # An estimate's mean is its random effect itself, unless it has a bias.
            estimand = item.estimates.text if counts else f"expected {on_scale}" if terms.sd else on_scale
            bias = " with its bias" if terms.bias else ""
            self._explain_observation(f"{observed}[{number}]", f"{means}[{number}]", estimand + bias, item)

    def _row_name(self, item: Item) -> str:
        return item.source if self._rows_of[item.source] == 1 else f"{item.source}: row {item.row.first.cell.row + 1}"

    def _explain_observation(self, node: str, mean: str, estimand: str, item: Item) -> None:
        self._explain(mean, f"{estimand} in {self._row_name(item)}")
        self._explain(node, self._row_name(item))
        self.origins[node] = Origin(item.estimates.cell, mean)

    def _explain_row(self, node: str, words: str, item: Item) -> None:
        self._explain(node, words)
        self.origins[node] = Origin(item.estimates.cell, node)

    def _explain(self, name: str, words: str) -> None:
        """Results are shown under these words, so no two nodes may share them."""
        self.glossary[name] = f"{words} ({name})" if words in self._said else str(words)
        self._said.add(words)

    def _label(self, rows: list[tuple[Item, Terms]], observed: str, means: str) -> None:
        """These are the study's own labels, which a translation that is taken over as BUGS keeps."""
        for number, (item, terms) in enumerate(rows, 1):
            cell = item.row.first.cell
            if len(self.sources[item.source]) > 1:
                self.labels[f"{observed}[{number}]"] = Placed(f"row {cell.row + 1}", cell)
            plain = terms == Terms() and (item.kind in (BINOMIAL, POISSON) or item.scale == NATURAL)
            if plain and item.estimates.text not in self.parameters.definitions:
                self.labels[f"{means}[{number}]"] = Placed(item.estimates.text, cell)

    def _add_run(self, run: list[tuple[int, tuple[Item, Terms]]], means: str, effects: str, counts: bool) -> None:
        """Rows that estimate the same thing in the same way."""
        (first, (item, terms)), (last, (final, _)) = run[0], run[-1]
        cell = item.estimates.cell
        if len(run) >= SHORTEST_LOOP:
            self._line(f"for ({self.counter} in {first}:{last}) {{", cell, f"{item.source} to {final.source}")
            for statement in _mean(item, terms, f"{means}[{self.counter}]", f"{effects}[{self.counter}]", counts):
                self._line(f"  {statement}", cell)
            self._line("}", cell)
            return
        for number, (item, terms) in run:
            remark = f"{item.source}: {item.stated}" + f", at a weight of {written(item.weight)}" * (item.weight < 1)
            for statement in _mean(item, terms, f"{means}[{number}]", f"{effects}[{number}]", counts):
                self._line(statement, item.estimates.cell, remark)
                remark = ""

    def add_categories(self, categories: Categories) -> None:
        items, first = categories.items, categories.items[0]
        counts, shares, total = (self.names.fresh(f"{word} {first.source}") for word in ("counts", "probs", "total"))
        self._heading(f"Multinomial evidence, from {first.source}: what each category estimates.")
        for number, item in enumerate(items, 1):
            self._line(
                f"{shares}[{number}] <- {item.estimates.text}", item.estimates.cell, f"{written(item.value)} counted"
            )
            self._explain_observation(f"{counts}[{number}]", f"{shares}[{number}]", item.estimates.text, item)
        values = [item.value for item in items] + [categories.rest] * bool(categories.rest)
        if categories.rest:
            rest = f"{shares}[{len(values)}] <- 1 - sum({shares}[1:{len(items)}])"
            self._line(rest, first.estimates.cell, f"the other {written(categories.rest)}")
            self._explain(f"{counts}[{len(values)}]", f"{first.source}: the rest")
            self._explain(f"{shares}[{len(values)}]", f"the share of the rest in {first.source}")
            self.origins[f"{counts}[{len(values)}]"] = Origin(first.estimates.cell, f"{shares}[{len(values)}]")
        self._explain(counts, f"the counts of {first.source}")
        self._explain(f"{counts}[1:{len(values)}]", f"{first.source}: the categories")
        self._explain(shares, f"what {first.source} estimates")
        self.glossary[f"{shares}[]"] = self.glossary[shares]
        self.data[counts], self.data[total] = [value * first.weight for value in values], sum(values) * first.weight
        self._line(f"{counts}[1:{len(values)}] ~ dmulti({shares}[], {total})", first.estimates.cell)
        self.sources[first.source].append(Placed(f"{counts}[1:{len(values)}]", first.estimates.cell))

    def _heading(self, text: str) -> None:
        self.lines += [("", None), (f"  # {printable(text)}", None)]

    def _line(self, statement: str, cell: Cell | None, remark: str = "") -> None:
        text = f"  {statement}"
        if remark:
            text = f"{text:<{COMMENT_COLUMN}}  # {printable(remark)[:LONGEST_COMMENT]}"
        self.lines.append((text, cell))


def _likeness(row: tuple[Item, Terms]) -> tuple[str, str, str]:
    return row[0].estimates.text, row[1].sd, row[1].bias


def _mean(item: Item, terms: Terms, mean: str, effect: str, counts: bool) -> list[str]:
    """The mean of counts is a probability or a rate. That of an estimate is on the estimate's scale."""
    if counts and terms == Terms():
        return [f"{mean} <- {item.estimates.text}"]
    if item.scale != NATURAL:
        centre = f"{item.scale}({item.estimates.text})"
    else:
        centre = item.estimates.operand if terms.bias and not terms.sd else item.estimates.text
    statements = [f"{effect} ~ dnorm({centre}, pow({terms.sd}, -2))"] * bool(terms.sd)
    value = " + ".join(filter(None, [effect if terms.sd else centre, terms.bias]))
    return [*statements, f"{item.scale}({mean}) <- {value}" if counts else f"{mean} <- {value}"]


def _wrapped(paragraphs: list[str]) -> list[str]:
    return [line for paragraph in paragraphs for line in textwrap.wrap(printable(paragraph), WIDTH)]
