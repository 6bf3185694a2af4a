"""Results as a terminal shows them."""

import io
from collections.abc import Callable

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from consilience.analysis.results.document import Document
from consilience.analysis.simulation.prior_predictive import Prediction
from consilience.errors import printable
from consilience.inputs.data.simulated import NOTICE
from consilience.output.report import prior_predictive
from consilience.output.report.findings.ranking import findings
from consilience.output.report.own_words import shown
from consilience.output.report.tables import conflict, decision, fit, influence, posterior, priors, research, scenarios
from consilience.output.report.tables.table import Table

MOST_NODES = 60
MOST_ROWS = 20
WORDS_WIDTH = 18
WIDEST_NAME = 60
# Output that is piped or saved has no edge to wrap at, and a wrapped sentence cannot be searched for.
UNLIMITED = 10_000


def show(document: Document, analysed: bool, console: Console) -> None:
    document, simulated = shown(document), document.get("simulated", False)
    if analysed:
        _say(console, (document["study"]["title"], "bold"))
    if simulated:
        _say(console, (NOTICE, "bold yellow"))
    for finding in findings(document) if analysed else ():
        console.print()
        _say(console, (finding.headline, "bold yellow" if finding.caution else "bold"), (f" {finding.detail}", ""))
    _print_tables(_tables(document, analysed), console)
    console.print()
    ending = f" Seed {document['seed']}." * ("imported" not in document) + " The data are simulated." * simulated
    _say(console, (posterior.origin_line(document) + ending, "" if document["converged"] else "bold red"))


def show_prediction(document: Prediction, console: Console) -> None:
    _say(console, (f"{document['title']}: what the priors alone imply", "bold"))
    if document["simulated"]:
        _say(console, (NOTICE, "bold yellow"))
    for sentence in prior_predictive.sentences(document):
        _say(console, (sentence, ""))
    _print_tables(prior_predictive.tables(document, MOST_NODES), console)


def as_text(document: Document, analysed: bool) -> str:
    return captured(lambda console: show(document, analysed, console))


def captured(write: Callable[[Console], None]) -> str:
    text = io.StringIO()
    write(Console(file=text, force_terminal=False, force_jupyter=False))
    return text.getvalue().strip()


def _say(console: Console, *parts: tuple[str, str]) -> None:
    text = Text.assemble(*((printable(words), style) for words, style in parts))
    console.print(text, soft_wrap=not console.is_terminal)


def _print_tables(tables: list[Table], console: Console) -> None:
    for table in (table for table in tables if table.rows):
        console.print()
        _say(console, (table.title, "bold"))
        _print_table(table, console)
        for note in table.notes:
            _say(console, (note, "dim"))


def _tables(document: Document, analysed: bool) -> list[Table]:
    nodes = document["study"]["quantities"] if analysed else []
    if not (nodes or "imported" in document):
        nodes = list(document["summary"])
    found = [
        posterior.modes(document, MOST_ROWS),
        posterior.estimates(document, [node for node in nodes if node in document["summary"]], MOST_NODES),
    ]
    if "decision" in document:
        found += [decision.strategies(document), decision.incremental(document), decision.thresholds(document)]
    if "evppi" in document.get("decision", {}):
        found += [research.parameters(document, MOST_ROWS), research.proposed(document)]
        found.append(research.sources(document, MOST_ROWS // 2))
    elif "precision" in document:
        found += [research.variances(document, kind, MOST_ROWS, 4) for kind in ("evppi", "evsi", "more_of_the_same")]
    if "conflict" in document:
        found.append(conflict.splits(document, "Direct against indirect evidence", MOST_ROWS))
    if "heterogeneity" in document:
        found.append(conflict.heterogeneity(document))
    if "bias" in document:
        found.append(conflict.biases(document))
    if "items" in document:
        found.append(fit.items(document, document, "Fit of each observation", MOST_ROWS, brief=True))
        found.append(fit.precision(document, MOST_ROWS))
    if "sources" in document:
        found.append(influence.sources(document, MOST_ROWS))
    if "cross_validation" in document:
        found.append(influence.cross_validation(document, MOST_ROWS // 2))
    if "influence" in document:
        found.append(influence.influence(document, MOST_ROWS, most_columns=10))
    if "identifiability" in document:
        found.append(priors.learning(document, MOST_ROWS))
    if "other_priors" in document:
        found.append(priors.other_priors(document, MOST_ROWS // 2))
    if "sensitivity" in document:
        found.append(priors.sensitivity(document, MOST_ROWS))
    if "correlations" in document:
        found.append(posterior.correlations(document, brief=True))
    found += [fit.by_source(document, MOST_ROWS), fit.overall_fit(document)]
    if "scenarios" in document:
        found += [scenarios.scenario_estimates(document, most_columns=3), scenarios.scenario_decisions(document)]
        found += [research.by_scenario(document)] if "research" in document else []
    return found


def _print_table(table: Table, console: Console) -> None:
    """Words may wrap, but a number is never cut: columns that do not fit go on in a second table."""
    edge = console.width if console.is_terminal else UNLIMITED
    columns = [[row[position].text for row in table.rows] for position in range(len(table.columns))]
    widths = [
        max(1, *(min(len(word), WORDS_WIDTH) for word in heading.split() or [""]), *map(len, cells))
        for heading, cells in zip(table.columns, columns, strict=True)
    ]
    widths[0] = min(widths[0], WIDEST_NAME)
    for position, cells in enumerate(columns):
        if (excess := sum(widths) + len(widths) - 1 - edge) > 0 and (position == 0 or _has_words(cells)):
            widths[position] = min(widths[position], max(WORDS_WIDTH, widths[position] - excess))
    gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= edge else 1
    groups = [[0]]
    for position in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[k] + gap for k in groups[-1]) + widths[position] > edge:
            groups.append([0])
        groups[-1].append(position)
    for group in groups:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, gap - 1), header_style="")
        for k in group:
            heading = Text(printable(table.columns[k]))
            grid.add_column(heading, justify="right" if k else "left", width=widths[k], overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(row[k].text), "yellow" if row[k].flagged else "") for k in group))
        options = console.options.update(width=sum(widths[k] + gap for k in group) + gap)
        for line in console.render_lines(grid, options, pad=False):
            text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            text.rstrip()
            console.print(text, soft_wrap=True)


def _has_words(cells: list[str]) -> bool:
    return any(sum(map(str.isalpha, cell)) > 4 for cell in cells)
