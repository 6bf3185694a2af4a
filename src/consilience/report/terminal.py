"""Results as a terminal shows them."""

import io

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from consilience.errors import printable
from consilience.report import tables
from consilience.report.findings import findings
from consilience.report.tables import Table
from consilience.results.document import Document

MOST_NODES = 60
MOST_ROWS = 20
# Output that is piped or saved has no edge to wrap at, and a wrapped sentence cannot be searched for.
UNLIMITED = 10_000


def show(document: Document, analysed: bool, console: Console) -> None:
    def say(*parts: tuple[str, str]) -> None:
        text = Text.assemble(*((printable(words), style) for words, style in parts))
        console.print(text, soft_wrap=not console.is_terminal)

    if analysed:
        say((document["study"]["title"], "bold"))
        for finding in findings(document):
            console.print()
            say((finding.headline, "bold yellow" if finding.caution else "bold"), (f" {finding.detail}", ""))
    for table in _tables(document, analysed):
        if table.rows:
            console.print()
            say((table.title, "bold"))
            _print_table(table, console)
            for note in table.notes:
                say((note, "dim"))
    console.print()
    say((f"{tables.sampling_line(document)} Seed {document['seed']}.", "" if document["converged"] else "bold red"))


def as_text(document: Document, analysed: bool) -> str:
    text = io.StringIO()
    show(document, analysed, Console(file=text, force_terminal=False, force_jupyter=False))
    return text.getvalue().strip()


def _tables(document: Document, analysed: bool) -> list[Table]:
    nodes = document["study"]["quantities"] if analysed else []
    found = [tables.estimates(document, nodes or document["summary"], MOST_NODES)]
    if "decision" in document:
        found.append(tables.strategies(document))
    if "items" in document:
        found.append(tables.items(document, document, "Fit of each observation", MOST_ROWS, brief=True))
        found.append(tables.precision(document, MOST_ROWS))
    if "sources" in document:
        found.append(tables.sources(document, MOST_ROWS))
    if "influence" in document:
        found.append(tables.influence(document, MOST_ROWS, most_columns=10))
    if "correlations" in document:
        found.append(tables.correlations(document, brief=True))
    found.append(tables.overall_fit(document))
    if "scenarios" in document:
        found += [tables.scenario_estimates(document, most_columns=3), tables.scenario_decisions(document)]
    return found


def _print_table(table: Table, console: Console) -> None:
    """Names and headings may wrap, but a number is never cut: a table that cannot fit runs over the edge."""
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1), header_style="")
    widths = [
        max(len(text) for text in (*heading.split(), "", *(row[position].text for row in table.rows)))
        for position, heading in enumerate(table.columns)
    ]
    others = sum(widths[1:]) + 2 * len(widths)
    edge = console.width if console.is_terminal else UNLIMITED
    widths[0] = min(widths[0], max(16, edge - others))
    for position, (heading, width) in enumerate(zip(table.columns, widths, strict=True)):
        grid.add_column(Text(printable(heading)), justify="right" if position else "left", width=width, overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell.text), "yellow" if cell.flagged else "") for cell in row))
    options = console.options.update(width=widths[0] + others + 2)
    for line in console.render_lines(grid, options, pad=False):
        console.print(Text.assemble(*((segment.text, segment.style or "") for segment in line)), soft_wrap=True)
