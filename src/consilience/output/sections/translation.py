"""The BUGS that was written for a study of tables."""

from collections.abc import Iterator

from consilience.inputs.files import WORKBOOKS, decoded
from consilience.inputs.study.reading import TRANSLATED
from consilience.output.blocks import Content, Listing, Paragraph
from consilience.output.section import Report, Section, named_by_study

LONGEST_LISTING, MAX_LISTINGS = 30_000, 12


def written_files(report: Report) -> dict[str, bytes]:
    """The saved inputs that the translation wrote."""
    inputs = report.record.inputs if SECTION.applies(report.document) else {}
    return {name: content for name, content in inputs.items() if name.startswith(f"{TRANSLATED}/")}


def listings(files: dict[str, bytes]) -> Iterator[Content]:
    """The text of each file that is short enough to read, and the names of the rest."""
    texts = [
        name for name, content in files.items() if len(content) <= LONGEST_LISTING and not content.startswith(WORKBOOKS)
    ]
    for name in texts[:MAX_LISTINGS]:
        yield Listing(name, decoded(files[name]))
    if rest := [name for name in files if name not in texts[:MAX_LISTINGS]]:
        yield Paragraph(f"Not listed here, but kept in the inputs folder of saved results: {', '.join(rest)}.", "note")


SECTION: Section = Section(
    "translation",
    "The tables as BUGS",
    lambda report: listings(written_files(report)),
    condition=named_by_study("translation"),
    within="appendix",
)
