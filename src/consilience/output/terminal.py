"""Results as a terminal shows them: the first screen, or some topics in full."""

import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from consilience.analysis.results.document import Document, Record
from consilience.analysis.simulation.prior_predictive import PriorPredictiveDocument
from consilience.errors import InputError, counted, listing, printable, suggestion
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import MessageRecord, recorded, warning
from consilience.output import prior_predictive
from consilience.output.beside_trials import has_trials, reported_nodes
from consilience.output.blocks import Content, ItemList, Listing, Paragraph, Strong, unfolded
from consilience.output.names import renamed_document
from consilience.output.plots.chart import Chart
from consilience.output.section import FAILURE, Chapter, Finding, Report
from consilience.output.sections import SECTIONS, computation, estimates, trials
from consilience.output.table import FEW_ROWS, Table
from consilience.output.wording import quoted

# The first screen is planned for this size on any terminal, so that a log has the same words.
SCREEN_LINES, SCREEN_WIDTH = 45, 100
MAX_ESTIMATES, MIN_ESTIMATES, MAX_NODES = 5, 3, 60
# More messages than this about the scenarios are counted on the first screen, and not printed.
MAX_ABOUT_SCENARIOS = 2
WORDS_WIDTH, WIDEST_NAME = 18, 60
# Output that is piped or saved has no edge to wrap at, and a wrapped sentence cannot be searched for.
UNLIMITED = 10_000
EVERYTHING = "all"


def named_topics(entries: Iterable[str]) -> list[str]:
    """The topics that the user named, checked. An entry may hold several, with commas between."""
    topics = [name.strip().lower().replace("_", "-") for entry in entries for name in entry.split(",")]
    known = [EVERYTHING, *(section.name for section in SECTIONS)]
    for topic in topics:
        if topic not in known:
            holders = [section.name for section in SECTIONS if topic.replace("-", "_") in section.results]
            hint = f"Did you mean {holders[0]}?" if holders else suggestion(topic, known)
            raise InputError(
                f"'{topic}' is not a topic.", fix=f"{hint} The topics are {listing(known, len(known))}.".strip()
            )
    return topics


def show_first_screen(report: Report, console: Console, command: str, after: Sequence[str] = ()) -> None:
    """Every finding and the main estimates, and how the `command` shows the rest.

    Each finding has its headline and what is essential of its detail, however long that makes the screen. Then, with
    cautions first, they get the whole of their detail while there is room for that and the lines that come `after`.
    If even the essentials overflow it, the last of the minor findings are only counted.
    """
    document = report.document
    findings = [finding for finding in report.findings if not estimates.is_tabulated(finding)]
    topics = [*(chapter.section.name for chapter in report.chapters if _is_listed(chapter)), EVERYTHING]

    left_off: list[Finding] = []

    def write(console: Console, details: list[str], is_crowded: bool) -> None:
        _print_title(document, console)
        console.print()
        for finding, detail in zip(findings, details, strict=True):
            _print_finding(finding, detail, console)
        if left_off:
            places = listing(list(dict.fromkeys(each.section for each in reversed(left_off))), len(topics))
            _say(
                console, (f"{counted(len(left_off), 'more finding')}, with no caution: see {places}.", ""), bullet="- "
            )
        _print_blocks(_main_tables(report, MIN_ESTIMATES if is_crowded else MAX_ESTIMATES), console)
        _print_origin(document, console)
        named = f"For everything, use {EVERYTHING}" if is_crowded else f"Topics: {', '.join(topics)}"
        _say(console, (f"For more, {command}. {named}.", "dim"))

    def height(write: Callable[[Console], None]) -> int:
        return len(captured(write, SCREEN_WIDTH).splitlines())

    details = [finding.essential for finding in findings]
    lines = SCREEN_LINES - sum(len(textwrap.wrap(line, SCREEN_WIDTH)) for line in after)
    room = lines - height(partial(write, details=details, is_crowded=False))
    for place in reversed([place for place, finding in enumerate(findings) if finding.minor and room < 0]):
        if height(partial(write, details=details, is_crowded=True)) > lines:
            left_off.append(findings.pop(place))
            del details[place]
    for place, finding in sorted(enumerate(findings), key=lambda pair: not pair[1].caution):
        brief, whole = (height(partial(_print_finding, finding, text)) for text in (details[place], finding.detail))
        if whole - brief <= max(room, 0):
            details[place], room = finding.detail, room - (whole - brief)
    write(console, details, is_crowded=room < 0)


def _main_tables(report: Report, most: int) -> list[Table]:
    document = report.document
    tables = [estimates.modes_table(document, FEW_ROWS), *report.main_tables(most, WIDEST_NAME)]
    if any(table.rows for table in tables) or "sampling" not in document or has_trials(document):
        return tables
    return [estimates.summary_table(document, document["summary"], FEW_ROWS)]


def first_screen_messages(document: Document) -> list[MessageRecord]:
    """The document's messages, but with one in place of many about scenarios that converged.

    The count names the scenarios, since a finding may rest on them.
    """
    converged = [name for name, scenario in document.get("scenarios", {}).items() if scenario["converged"]]
    folded = [each for each in document["messages"] if each["scenario"] in converged]
    if len(folded) <= MAX_ABOUT_SCENARIOS:
        return document["messages"]
    scenarios = quoted(dict.fromkeys(each["scenario"] for each in folded), 3)
    text = f"{len(folded)} more warnings and notes are about the scenarios {scenarios}."
    count = warning("scenario-messages", text, fix="Read the topic warnings before you rely on them.")
    return [*(each for each in document["messages"] if each not in folded), *recorded([count])]


def _is_listed(chapter: Chapter) -> bool:
    """Whether the first screen names it. A subsection with no results of its own comes with its section."""
    if chapter.is_secondary:
        return bool(chapter.findings)
    return _has_text(chapter) and bool(chapter.section.results or not chapter.section.within)


def _has_text(chapter: Chapter) -> bool:
    return bool(chapter.findings) or any(not isinstance(block, Chart) for block in chapter.blocks)


def show_topics(report: Report, console: Console, topics: Sequence[str], with_results: bool = False) -> None:
    """Those sections and their subsections in full, and if `with_results`, every section that shows a result.

    Whatever undermines all the results is said first, and so is any other section's caution on the same question.
    """
    document = report.document
    chapters = [chapter for chapter in report.chapters if _is_wanted(chapter, topics, with_results)]
    _print_title(document, console)
    questions = {chapter.section.question for chapter in chapters}
    for finding in report.findings:
        places = [place for place, chapter in enumerate(chapters) if finding in chapter.findings]
        is_related = finding.caution and finding.question in questions and not places
        if finding is FAILURE or is_related or (finding.leads and places != [0]):
            _print_finding(finding, finding.essential, console)
    for chapter in chapters:
        console.print()
        _say(console, (f"== {chapter.title} ({chapter.section.name})", "bold blue"))
        for finding in chapter.findings:
            _print_finding(finding, finding.detail, console)
        _print_blocks(chapter.blocks, console)
        if not _has_text(chapter):
            _say(console, ("This has only figures, which are in the report.", ""))
    found = {name for chapter in chapters for name in (chapter.section.name, chapter.section.within)}
    if absent := [topic for topic in dict.fromkeys(topics) if topic not in {*found, EVERYTHING}]:
        console.print()
        _say(console, (f"These results have nothing on {listing(absent, len(absent))}.", ""))
        if any(each["code"] == "checks-skipped" for each in document["messages"]):
            _say(console, ("The budget did not allow every check: the warning says which it skipped.", ""))
    _print_origin(document, console)


def _is_wanted(chapter: Chapter, topics: Sequence[str], with_results: bool) -> bool:
    section = chapter.section
    if section.name in topics or section.within in topics:
        return bool(chapter.findings or chapter.blocks)
    return _has_text(chapter) and (EVERYTHING in topics or (with_results and bool(section.results)))


def show_summary(document: Document, console: Console) -> None:
    """The summary of every monitored node, which is all that a fit alone has. Trials first have their own estimates."""
    if document.get("simulated"):
        _say(console, (NOTICE, "bold yellow"))
    if has_trials(document):
        report = Report(Record(document, {}, {}, {}), trials.SECTIONS)
        for finding in report.findings:
            if not finding.reassures:
                _print_finding(finding, finding.essential, console)
        _print_blocks((table for _, table in report.tables if table.main), console)
    document = renamed_document(document)
    _print_blocks(
        [estimates.modes_table(document), estimates.summary_table(document, reported_nodes(document), MAX_NODES)],
        console,
    )
    _print_origin(document, console)


def show_prediction(document: PriorPredictiveDocument, console: Console) -> None:
    _say(console, (f"{document['title']}: what the priors alone imply", "bold"))
    if document["simulated"]:
        _say(console, (NOTICE, "bold yellow"))
    for sentence in prior_predictive.sentences(document):
        _say(console, (sentence, ""))
    _print_blocks(prior_predictive.tables(document, MAX_NODES), console)


def captured(write: Callable[[Console], None], width: int | None = None) -> str:
    """What `write` prints, as plain text. It is wrapped only if a `width` is given."""
    text = io.StringIO()
    write(Console(file=text, width=width, force_terminal=bool(width), color_system=None, force_jupyter=False))
    return text.getvalue().strip()


def _print_title(document: Document, console: Console) -> None:
    _say(console, (document["study"]["title"], "bold"))
    if document.get("simulated"):
        _say(console, (NOTICE, "bold yellow"))


def _print_origin(document: Document, console: Console) -> None:
    line = computation.origin_line(document)
    if "sampling" in document:
        line += f" Seed {document['seed']}."
    if document.get("simulated"):
        line += " The data are simulated."
    console.print()
    _say(console, (line, "" if document["converged"] else "bold red"))


def _print_finding(finding: Finding, detail: str, console: Console) -> None:
    headline = (f"Caution: {finding.headline}", "bold yellow") if finding.caution else (finding.headline, "bold")
    _say(console, headline, (f" {detail}".rstrip(), ""), bullet="- ")


def _say(console: Console, *parts: tuple[str, str], bullet: str = "") -> None:
    """Prints runs of text, each with its style. On a terminal they wrap, and hang from any bullet."""
    text = Text.assemble(*((printable(words), style) for words, style in parts))
    lines = text.wrap(console, console.width - len(bullet)) if console.is_terminal else [text]
    for number, line in enumerate(lines):
        line.rstrip()
        console.print(Text.assemble(" " * len(bullet) if number else bullet, line), soft_wrap=True)


def _print_blocks(blocks: Iterable[Content], console: Console) -> None:
    for block in unfolded(blocks):
        if not isinstance(block, Chart):
            console.print()
        match block:
            case Paragraph():
                _say(console, *((run, "bold" if isinstance(run, Strong) else "") for run in block.runs))
            case ItemList():
                for number, item in enumerate(block.items, 1):
                    _say(console, (item, ""), bullet=f"{number}. " if block.style == "references" else "- ")
            case Listing():
                _say(console, (block.title, "bold"))
                # Code is not wrapped, so that it can be pasted.
                for line in block.text.expandtabs(4).splitlines():
                    console.print(Text(printable(line)), soft_wrap=True)
            case Table():
                _say(console, (block.title, "bold"))
                _print_table(block, console)
                for note in block.notes:
                    _say(console, (note, "dim"))


def _print_table(table: Table, console: Console) -> None:
    """Prints a table. Words may wrap, but a number is never cut: columns that do not fit go on in a second table."""
    edge = console.width if console.is_terminal else UNLIMITED
    columns = [[row[position].text for row in table.rows] for position in range(len(table.columns))]
    widths = [
        max(1, *(min(len(word), WORDS_WIDTH) for word in heading.split() or [""]), *map(len, cells))
        for heading, cells in zip(table.columns, columns, strict=True)
    ]
    whole = [max(width, len(heading)) for width, heading in zip(widths, table.columns, strict=True)]
    if not table.wraps_headings and sum(whole) + 2 * (len(whole) - 1) <= edge:
        widths = whole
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
