"""A topic of the output, and the report that a list of topics makes of some results."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from consilience.analysis.results.document import Document, Record
from consilience.output.beside_trials import has_no_other_evidence, has_only_trials, trial_labels
from consilience.output.blocks import Content, folded_away, unfolded
from consilience.output.names import StudyNames, renamed_record
from consilience.output.plots.chart import Chart, stamp_for
from consilience.output.references import Citations, Work
from consilience.output.rows import FlatTables
from consilience.output.table import MAX_ROWS, Table
from consilience.output.wording import short

# Findings are told by rank. Those below the first open the report, in that order whatever they say. Among those
# between the two, cautions come first.
SUPPORTING, CLOSING = 100, 1000
# After every built-in finding but the closing estimates, and after every built-in paragraph of the methods.
LATE = 500
LONGEST_NAME = 70


class KeyQuestion(Enum):
    """The five questions that the report's first page answers."""

    TOGETHER = "What does the evidence say together?"
    CONFLICT = "Which sources conflict?"
    DRIVE = "Which sources drive the answer?"
    DECIDE = "What should we decide?"
    MEASURE = "What is worth measuring next?"


@dataclass(frozen=True)
class Finding:
    """One thing that the results say. `section` names the section that backs it.

    One that `reassures` says that a check found nothing wrong, and one that `leads` changes how all the rest should be
    read. `brief` stands for the detail where room is short. It must keep the Monte Carlo error of any number in the
    headline, and every caveat that the headline needs. A full first screen only counts one that is `minor`.
    """

    headline: str
    detail: str
    section: str
    caution: bool = False
    reassures: bool = False
    leads: bool = False
    brief: str | None = None
    question: KeyQuestion | None = None
    minor: bool = False

    @property
    def essential(self) -> str:
        """What the headline never goes without. With no `brief`, only a caution's headline may stand alone."""
        if self.brief is not None:
            return self.brief
        return "" if self.caution else self.detail

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


FAILURE = Finding(
    "The sampler did not converge: do not rely on these results.",
    "Every number here may be wrong. The warnings say what failed and what to try.",
    "computation",
    caution=True,
)
OUTDATED = Finding(
    "These results are from a release whose checks could mislead: run the study again.",
    "Its tipping points, its choices without each source and some values of information may be wrong, and it did not "
    "try other priors or split loops of evidence. The changelog has the details.",
    "estimates",
    caution=True,
    leads=True,
    question=KeyQuestion.TOGETHER,
)


class FindingRule(NamedTuple):
    """A source of findings, with their rank, and the question that they answer if it is not their section's."""

    find: Callable[[Document, StudyNames], Iterable[Finding]]
    rank: int = LATE
    question: KeyQuestion | None = None


class MethodsText(NamedTuple):
    """Sentences for the methods. They are written by rank, and those under one heading make one paragraph."""

    heading: str
    write: Callable[[Record, Citations], Iterable[str]]
    rank: int = LATE


@dataclass(frozen=True)
class Section:
    """A topic of the output: everything that is said, tabulated, drawn and exported about it.

    `name` is its anchor on the page and its topic in the terminal. It applies if the document has any of its `results`
    (or it lists none), and `condition` holds. Nothing else of it is called otherwise.

    `blocks` are its text, tables and figures, in order. `data` are its flat tables, which are saved and exported, and
    `exported` those that are only exported. `unanswered` has what the first page says of a question with no findings.
    It is a subsection of the one that it is `within`, or without that a section, under any `title_alone`.
    `main_table` gives its estimates for the first page or screen, from the most rows and letters of a name that fit.
    One with a `title_beside_trials` is secondary in a study of trials alone, whose own sections answer its question:
    it then has that title, its tables and figures are folded away, and its findings but for cautions are minor.
    If it `checks_evidence` and not the quantities, that is so even where the study has other quantities.
    """

    name: str
    title: str
    blocks: "Callable[[Report], Iterable[Content]]"
    results: tuple[str, ...] = ()
    condition: Callable[[Document], object] = lambda _: True
    question: KeyQuestion | None = None
    within: str = ""
    title_alone: str = ""
    title_beside_trials: str = ""
    checks_evidence: bool = False
    findings: Sequence[FindingRule] = ()
    methods: Sequence[MethodsText] = ()
    data: Callable[[Document], FlatTables] = lambda _: {}
    exported: Callable[[Document], FlatTables] = lambda _: {}
    unanswered: Callable[[Document], dict[KeyQuestion, str]] = lambda _: {}
    main_table: Callable[[Document, int, int], Table] | None = None

    def applies(self, document: Document) -> bool:
        return (not self.results or any(map(document.get, self.results))) and bool(self.condition(document))


def named_by_study(name: str) -> Callable[[Document], bool]:
    """The condition of a section that belongs to one kind of table."""
    return lambda document: name in document["study"].get("sections", ())


class Chapter(NamedTuple):
    """A section as one report has it. `number` is "3" or "3.1", or empty if it has no blocks to show."""

    section: Section
    number: str
    title: str
    findings: list[Finding]
    blocks: list[Content]
    is_secondary: bool = False


class Report:
    """What the sections that apply make of some results. Every form of output is written from this.

    In `record` and `document`, nodes that a table's translation made up are named in the user's words. `original` has
    them as they are saved.
    """

    def __init__(self, record: Record, sections: Iterable[Section]) -> None:
        self.original, self.record = record.document, _labelled(renamed_record(record))
        self.document = self.record.document
        self.sections = [section for section in sections if section.applies(self.document)]
        self._has_only_trials = has_only_trials(self.document)
        self._has_no_other_evidence = has_no_other_evidence(self.document)

    def _is_secondary(self, section: Section) -> bool:
        is_answered = self._has_no_other_evidence if section.checks_evidence else self._has_only_trials
        return is_answered and bool(section.title_beside_trials)

    @cached_property
    def findings(self) -> list[Finding]:
        """In order of importance: whatever undermines the rest, the decision, conflict, other cautions, the rest."""
        document, names, ranked = self.document, StudyNames(self.document), []
        shortened = _shortened_sources(document)
        for section in self.sections:
            for rule in section.findings:
                for finding in filter(self._is_earned, rule.find(document, names)):
                    is_promoted = finding.caution and SUPPORTING <= rule.rank < CLOSING
                    is_aside = self._is_secondary(section) or (finding.minor and bool(section.title_beside_trials))
                    is_demoted = is_aside and not finding.caution
                    rank = SUPPORTING - 0.5 if is_promoted else LATE if is_demoted else rule.rank
                    order, question = (not finding.leads, rank, rule.rank), rule.question or section.question
                    finding = replace(finding, question=question, minor=finding.minor or is_demoted)
                    ranked.append((order, _with_names(shortened, finding)))
        found = [finding for _, finding in sorted(ranked, key=lambda pair: pair[0])]
        if document.get("outdated"):
            found.insert(0, OUTDATED)
        return found if document["converged"] else [FAILURE, *found]

    def _is_earned(self, finding: Finding) -> bool:
        """Unconverged or outdated results can raise a doubt, but not settle one. Outdated tipping points are wrong."""
        if self.document.get("outdated"):
            return not finding.reassures and finding.section != "bias"
        return self.document["converged"] or not finding.reassures

    @cached_property
    def chapters(self) -> list[Chapter]:
        found: list[Chapter] = []
        numbers: dict[str, str] = {}
        counts = Counter[str]()
        for section in self.sections:
            parent = numbers.get(section.within, "")
            if blocks := list(section.blocks(self)):
                counts[parent] += 1
                numbers[section.name] = f"{parent}.{counts[parent]}".lstrip(".")
            title = section.title if parent else section.title_alone or section.title
            if is_secondary := self._is_secondary(section):
                title, blocks = section.title_beside_trials, list(map(folded_away, blocks))
            own = [finding for finding in self.findings if finding.section == section.name]
            found.append(Chapter(section, numbers.get(section.name, ""), title, own, blocks, is_secondary))
        return found

    @cached_property
    def methods(self) -> tuple[dict[str, str], list[Work]]:
        """The paragraphs of a paper's methods section, by heading, and the works that they cite."""
        cite, paragraphs = Citations(), dict[str, list[str]]()
        for text in sorted((text for section in self.sections for text in section.methods), key=lambda t: t.rank):
            paragraphs.setdefault(text.heading, []).extend(text.write(self.record, cite))
        return {heading: " ".join(sentences) for heading, sentences in paragraphs.items() if sentences}, cite.cited

    @property
    def stamp(self) -> str:
        return stamp_for(self.document.get("simulated", False), self.document["converged"])

    @property
    def charts(self) -> dict[str, Chart]:
        """The figures by their public names. One may still turn out to have nothing to draw."""
        blocks = (block for chapter in self.chapters for block in unfolded(chapter.blocks))
        return {block.name: replace(block, stamp=self.stamp) for block in blocks if isinstance(block, Chart)}

    @property
    def tables(self) -> list[tuple[Chapter, Table]]:
        """The tables of the results, in the order of the questions, each with its chapter."""
        chapters = sorted(self.chapters, key=lambda chapter: _place(chapter.section))
        return [
            (chapter, block)
            for chapter in chapters
            if chapter.section.results
            for block in unfolded(chapter.blocks, MAX_ROWS)
            if isinstance(block, Table)
        ]

    def main_tables(self, most: int, longest_name: int) -> list[Table]:
        """The estimates that open the report."""
        tables = (each.main_table(self.document, most, longest_name) for each in self.sections if each.main_table)
        return [table for table in tables if table.rows]

    def flat_tables(self, exported: bool = False) -> FlatTables:
        """The flat tables that have rows, in the order of the questions: those that are saved, or `exported`."""
        found: FlatTables = {}
        for section in sorted(self.sections, key=_place):
            found |= section.data(self.original)
            if exported:
                found |= section.exported(self.original)
        return {name: rows for name, rows in found.items() if rows}


def _labelled(record: Record) -> Record:
    """The record with words for the trials' nodes, where the study gives none."""
    if not (labels := trial_labels(record.document)):
        return record
    about = record.document["study"]
    return replace(record, document=record.document | {"study": about | {"labels": labels | about["labels"]}})


def _place(section: Section) -> int:
    return [*KeyQuestion, None].index(section.question)


def _shortened_sources(document: Document) -> dict[str, str]:
    """Short forms of the sources' names that would bury a sentence, longest first. No two come to look alike."""
    sources = sorted(document["study"]["sources"], key=len, reverse=True)
    brief = {name: short(name, LONGEST_NAME) for name in sources if len(name) > LONGEST_NAME}
    uses = Counter(brief.values())
    return {name: words for name, words in brief.items() if uses[words] == 1}


def _with_names(shortened: dict[str, str], finding: Finding) -> Finding:
    for name, words in shortened.items():
        headline, detail = finding.headline.replace(name, words), finding.detail.replace(name, words)
        brief = finding.brief and finding.brief.replace(name, words)
        finding = replace(finding, headline=headline, detail=detail, brief=brief)
    return finding
