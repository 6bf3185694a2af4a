"""What this run did, as the methods section of a paper would say it. Each section writes its own sentences."""

from collections.abc import Iterator

from consilience.output.blocks import Content, ItemList, Paragraph, Strong
from consilience.output.section import Report, Section


def _paragraphs(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "Written from this run, to adapt for a paper. Add where the data came from, and the reasons for the model and "
        "its priors.",
        "note",
    )
    for heading, text in report.methods[0].items():
        yield Paragraph([Strong(f"{heading}."), f" {text}"], "prose")


def _references(report: Report) -> Iterator[Content]:
    if works := report.methods[1]:
        yield ItemList([f"{work.authors}. {work.title}. {work.place}." for work in works], "references")


SECTION = Section("methods", "Methods", _paragraphs)
REFERENCES = Section("references", "References", _references, within="methods")
