"""A new study's files."""

from pathlib import Path

from consilience.inputs.tables import template
from consilience.inputs.tables.writing import as_xlsx
from consilience.writing import write_new_files

STUDY = f"""\
# The evidence, the priors and the decision are in the workbook. Any other key of a study may be added here.
model = "{template.NAME}"
"""


def start_study(folder: Path, blank: bool) -> list[Path]:
    book = template.blank() if blank else template.worked_example()
    return write_new_files(folder, {template.NAME: as_xlsx(book), "study.toml": STUDY.encode()})
