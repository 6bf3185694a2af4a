"""Every monitored node, the study's files, and the software."""

from collections.abc import Iterator

from consilience.output.blocks import Content, Folded, Paragraph, Strong
from consilience.output.section import KeyQuestion, Report, Section
from consilience.output.sections import estimates, translation
from consilience.output.table import MAX_FOLDED
from consilience.output.wording import short

# The first page cuts a title or a credit short at these lengths.
LONGEST_TITLE, LONGEST_CREDIT = 150, 400


def _blocks(report: Report) -> Iterator[Content]:
    document, about = report.document, report.document["study"]
    if (
        short(about["title"], LONGEST_TITLE) != about["title"]
        or short(about["credit"], LONGEST_CREDIT) != about["credit"]
    ):
        yield Paragraph([Strong(about["title"]), f" {about['credit']}"])
    is_fitted = "sampling" in document
    table = estimates.summary_table(document, document["summary"], MAX_FOLDED)
    yield Folded("Every monitored node" if is_fitted else "The inputs", [table])
    if is_fitted:
        written = translation.written_files(report)
        yield from translation.listings(
            {name: content for name, content in report.record.inputs.items() if name not in written}
        )
    versions = ", ".join(f"{name} {version}" for name, version in document["versions"].items())
    yield Paragraph(f"Seed {document['seed']}. Made with {versions}.", "note")


SECTION = Section(
    "appendix",
    "Appendix",
    _blocks,
    unanswered=lambda _: {KeyQuestion.TOGETHER: "The study names no quantities. Every monitored node is in"},
)
