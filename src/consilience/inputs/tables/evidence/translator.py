"""The steps by which evidence tables become BUGS, with one array of data for each distribution and scale."""

import math
from collections import Counter
from itertools import groupby

from consilience.errors import LocatedText, Origin, listing
from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.columns import BINOMIAL, MULTINOMIAL, NATURAL, NORMAL, POISSON
from consilience.inputs.tables.design import TranslationContext, Translator
from consilience.inputs.tables.evidence.checks import check_items
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.evidence.default_priors import add_default_priors, add_priors_beside_evidence
from consilience.inputs.tables.evidence.items import (
    EvidenceItem,
    grouped,
    multinomial_samples,
    read_evidence,
    refuse_unlogged,
)
from consilience.inputs.tables.evidence.overlaps import refuse_overlaps
from consilience.inputs.tables.evidence.terms import TermReader
from consilience.inputs.tables.evidence.trial_rows import refuse_trials
from consilience.inputs.tables.logarithms import is_log_ratio
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.parameters import name_in
from consilience.inputs.tables.rows import read_each, refuse_unticked

# Fewer like rows than this are written out one by one, each with its source.
MIN_LOOP = 3
# More rows than this are sorted, so that like ones share a loop: the cost of compiling follows the model's text.
MAX_IN_ORDER = 200


class EvidenceTranslator(Translator):
    def __init__(self, context: TranslationContext) -> None:
        super().__init__(context)
        self.all_rows = context.rows[EVIDENCE]
        self.items = read_evidence(self.all_rows, context.formulas, context.faults)
        context.rows[EVIDENCE] = [item.row for item in self.items]

    def define(self) -> None:
        logged = [item for item in self.items if is_log_ratio(item.estimates.tree, self.context)]
        read_each(lambda item: refuse_unlogged(item, self.context.formulas.numerals), logged, self.context.faults)
        add_priors_beside_evidence(self.all_rows, self.items, self.context)
        self.context.names.reserve(name for item in self.items if (name := name_in(item.row["random effect"])))

    def check(self) -> None:
        # A row whose terms have a fault still gets the other checks.
        context, items, faults = self.context, self.items, self.context.faults
        self.items = read_each(TermReader(context).read, items, faults)
        refuse_trials(self.items, context)
        add_default_priors(items, context)
        check_items(items, context)
        refuse_unticked(self.all_rows, refuse_overlaps(items, faults), faults)

    def write(self, bugs: BugsWriter) -> None:
        _Writer(bugs, self.items).write()


class _Writer:
    """Writes the rows of evidence, and gives the user's own words for the names that it makes up."""

    def __init__(self, bugs: BugsWriter, items: list[EvidenceItem]) -> None:
        self.bugs, self.items, self.rows_of_source = bugs, items, Counter(item.source for item in items)

    def write(self) -> None:
        parameters, biases = self.bugs.parameters, {item.bias for item in self.items}
        for name, label in parameters.labels.items():
            if name not in parameters.listed and not biases.isdisjoint([name, f"log({name})"]):
                self.bugs.explain(name, label)
        for item in self.items:
            self.bugs.sources.setdefault(item.source, [])
        singles = (item for item in self.items if item.kind != MULTINOMIAL)
        for items in grouped(singles, lambda item: (item.kind, item.scale)):
            self._add_likelihood(items if len(items) <= MAX_IN_ORDER else sorted(items, key=_mean_key))
        for sample in multinomial_samples(self.items):
            self._add_multinomial(sample)

    def _add_likelihood(self, items: list[EvidenceItem]) -> None:
        bugs, kind, scale = self.bugs, items[0].kind, items[0].scale
        on = "" if scale == NATURAL else scale
        if kind == BINOMIAL:
            heading, words, law = "Binomial evidence", ("events", "total", "prob"), "dbin({mean}, {size})"
        elif kind == POISSON:
            heading, words, law = "Poisson evidence", ("count", "exposure", "rate"), "dpois({mean} * {size})"
        else:
            heading, law = f"Estimates, on the {on} scale" if on else "Estimates", "dnorm({mean}, pow({size}, -2))"
            words = f"{on} estimate", f"{on} se", f"{on} expected"
        observed, sizes, means = map(bugs.names.fresh, words)
        effects = bugs.names.fresh(f"{means} effect") if any(item.sd for item in items) else ""
        weighted = " A weight is already in the data, as a smaller sample." if any(i.weight < 1 for i in items) else ""
        bugs.heading(f"{heading}: what each row estimates.{weighted}")
        if kind == NORMAL:
            bugs.data[observed] = [item.value for item in items]
            bugs.data[sizes] = [item.size * (1 / math.sqrt(item.weight)) for item in items]
        else:
            bugs.data[observed] = [item.value * item.weight for item in items]
            bugs.data[sizes] = [item.size * item.weight for item in items]
        for _, run in groupby(enumerate(items, 1), key=lambda row: _mean_key(row[1])):
            self._add_means(list(run), means, effects)
        i = bugs.counter if len(items) > 1 else "1"
        likelihood = f"{observed}[{i}] ~ {law.format(mean=f'{means}[{i}]', size=f'{sizes}[{i}]')}"
        for line in [f"for ({i} in 1:{len(items)}) {{", f"  {likelihood}", "}"] if len(items) > 1 else [likelihood]:
            bugs.line(line, items[0].row.first.cell)
        self._add_sources_and_labels(items, observed, means)
        bugs.explain(observed, f"{kind} rows on the {on} scale" if on and kind == NORMAL else f"{kind} rows")
        self._explain_rows(items, observed, means, effects)

    def _add_means(self, run: list[tuple[int, EvidenceItem]], means: str, effects: str) -> None:
        """The means of a run of rows that estimate the same thing in the same way."""
        (first, item), (last, final) = run[0], run[-1]
        bugs, cell = self.bugs, item.estimates.cell
        if len(run) >= MIN_LOOP:
            bugs.line(f"for ({bugs.counter} in {first}:{last}) {{", cell, f"{item.source} to {final.source}")
            for statement in _mean(item, f"{means}[{bugs.counter}]", f"{effects}[{bugs.counter}]"):
                bugs.line(f"  {statement}", cell)
            bugs.line("}", cell)
            return
        for number, item in run:
            weight = f", at a weight of {written(item.weight)}" if item.weight < 1 else ""
            remark = f"{item.source}: {item.stated}{weight}"
            for statement in _mean(item, f"{means}[{number}]", f"{effects}[{number}]"):
                bugs.line(statement, item.estimates.cell, remark)
                remark = ""

    def _add_sources_and_labels(self, items: list[EvidenceItem], observed: str, means: str) -> None:
        for number, item in enumerate(items, 1):
            self.bugs.sources[item.source].append(LocatedText(f"{observed}[{number}]", item.row.first.cell))
        for number, item in enumerate(items, 1):
            cell = item.row.first.cell
            if len(self.bugs.sources[item.source]) > 1:
                self.bugs.labels[f"{observed}[{number}]"] = LocatedText(f"row {cell.row + 1}", cell)
            is_plain = not (item.sd or item.bias) and (item.kind != NORMAL or item.scale == NATURAL)
            if is_plain and item.estimates.text not in self.bugs.parameters.definitions:
                self.bugs.labels[f"{means}[{number}]"] = LocatedText(item.estimates.text, cell)

    def _explain_rows(self, items: list[EvidenceItem], observed: str, means: str, effects: str) -> None:
        self.bugs.explain(means, f"what the {self.bugs.glossary[observed]} estimate")
        if effects:
            varying = list(dict.fromkeys(item.estimates.text for item in items if item.sd))
            self.bugs.explain(effects, f"the random effect on {listing(varying, 3)}")
        for number, item in enumerate(items, 1):
            estimand = item.estimates.text if item.scale == NATURAL else f"{item.scale}({item.estimates.text})"
            if item.sd:
                self.bugs.explain(effect := f"{effects}[{number}]", f"{estimand} in {self._row_name(item)}")
                self.bugs.origins[effect] = Origin(item.estimates.cell, effect)
            if item.kind != NORMAL:
                estimand = item.estimates.text
            elif item.sd:
                # An estimate's mean is its random effect itself, unless it has a bias.
                estimand = f"expected {estimand}"
            bias = " with its bias" if item.bias else ""
            self._explain_observation(f"{observed}[{number}]", f"{means}[{number}]", estimand + bias, item)

    def _explain_observation(self, node: str, mean: str, estimand: str, item: EvidenceItem) -> None:
        self.bugs.explain(mean, f"{estimand} in {self._row_name(item)}")
        self.bugs.explain(node, self._row_name(item))
        self.bugs.origins[node] = Origin(item.estimates.cell, mean)

    def _row_name(self, item: EvidenceItem) -> str:
        is_alone = self.rows_of_source[item.source] == 1
        return item.source if is_alone else f"{item.source}: row {item.row.first.cell.row + 1}"

    def _add_multinomial(self, items: list[EvidenceItem]) -> None:
        """The categories of one source, and one more for those of its total who are in no row."""
        bugs, first = self.bugs, items[0]
        source, cell, values = first.source, first.estimates.cell, [item.value for item in items]
        counts, shares, total = (bugs.names.fresh(f"{word} {source}") for word in ("counts", "probs", "total"))
        bugs.heading(f"Multinomial evidence, from {source}: what each category estimates.")
        for number, item in enumerate(items, 1):
            share = f"{shares}[{number}]"
            bugs.line(f"{share} <- {item.estimates.text}", item.estimates.cell, f"{written(item.value)} counted")
            self._explain_observation(f"{counts}[{number}]", share, item.estimates.text, item)
        if (rest := max(item.size for item in items) - sum(values)) > 0:
            values.append(rest)
            count, share = f"{counts}[{len(values)}]", f"{shares}[{len(values)}]"
            bugs.line(f"{share} <- 1 - sum({shares}[1:{len(items)}])", cell, f"the other {written(rest)}")
            bugs.explain(count, f"{source}: the rest")
            bugs.explain(share, f"the share of the rest in {source}")
            bugs.origins[count] = Origin(cell, share)
        observed = f"{counts}[1:{len(values)}]"
        bugs.explain(counts, f"the counts of {source}")
        bugs.explain(observed, f"{source}: the categories")
        bugs.explain(shares, f"what {source} estimates")
        bugs.glossary[f"{shares}[]"] = bugs.glossary[shares]
        bugs.data[counts], bugs.data[total] = [value * first.weight for value in values], sum(values) * first.weight
        bugs.line(f"{observed} ~ dmulti({shares}[], {total})", cell)
        bugs.sources[source].append(LocatedText(observed, cell))


def _mean_key(item: EvidenceItem) -> tuple[str, str, str]:
    return item.estimates.text, item.sd, item.bias


def _mean(item: EvidenceItem, mean: str, effect: str) -> list[str]:
    """The statements for a row's mean: a probability or a rate for counts, and on its own scale for an estimate."""
    if item.kind != NORMAL and not (item.sd or item.bias):
        return [f"{mean} <- {item.estimates.text}"]
    if item.scale != NATURAL:
        centre = f"{item.scale}({item.estimates.text})"
    else:
        centre = item.estimates.operand if item.bias and not item.sd else item.estimates.text
    value = " + ".join(filter(None, [effect if item.sd else centre, item.bias]))
    statement = f"{mean} <- {value}" if item.kind == NORMAL else f"{item.scale}({mean}) <- {value}"
    return [f"{effect} ~ dnorm({centre}, pow({item.sd}, -2))", statement] if item.sd else [statement]
