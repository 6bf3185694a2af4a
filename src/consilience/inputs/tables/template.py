"""The workbook and the study.toml that a new study starts from."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from consilience.inputs.spreadsheets.sheet import CellRows, CellValue
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.columns import DECISION, INVENTED, PARAMETERS, PROPOSED, SCENARIOS
from consilience.inputs.tables.designs import all_tables
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.schema import TableSchema
from consilience.inputs.tables.xlsx import as_xlsx
from consilience.writing import write_new_files

NAME = "evidence.xlsx"
_Row = Mapping[str, CellValue]
STUDY_TOML = f"""\
# The evidence, the priors and the decision are in the workbook. Any other key of a study may be added here.
model = "{NAME}"
"""


def _book_of(
    title: Sequence[str], tables: Mapping[TableSchema, Sequence[_Row]], settings: Mapping[str, Sequence[CellValue]]
) -> Book:
    """Every sheet with its usual columns, and any others that its rows use."""
    sheets: dict[str, CellRows] = {}
    for table in all_tables():
        rows = tables.get(table, ())
        header = [each.name for each in table.columns if each.usual or any(each.name in row for row in rows)]
        above: CellRows = [[line] for line in title] if table is EVIDENCE else []
        given = settings if table in tables else {}
        above += [[each.name, *given.get(each.name, [""])] for each in table.settings if each.usual]
        body: CellRows = [[row.get(name, "") for name in header] for row in rows]
        sheets[table.name] = [*above, *([[]] if above else []), list(header), *body]
    return Book(NAME, sheets)


def blank() -> Book:
    return _book_of([], {}, {})


def worked_example() -> Book:
    """Whether to screen for an infection. It has a row of most kinds, and every number is made up."""
    found = "prevalence * (1 - diagnosed) * sensitivity"
    evidence: list[_Row] = [
        {"source": "Survey, north", "estimates": "prevalence", "events": 41.0, "total": 1850.0, "random effect": "yes"},
        {"source": "Survey, south", "estimates": "prevalence", "events": 62.0, "total": 2210.0, "random effect": "yes"},
        {"source": "Survey, east", "estimates": "prevalence", "events": 19.0, "total": 1040.0, "random effect": "yes"},
        {"source": "Register", "estimates": "prevalence * diagnosed", "events": 702.0, "total": 50000.0},
        {
            "source": "Clinic audit",
            "estimates": "diagnosed",
            "events": 33.0,
            "total": 48.0,
            "bias": "ratio 1 (0.5 to 2)",
        },
        {"source": "Cohort", "estimates": "illness", "events": 14.0, "exposure": 410.0},
        {"source": "Trial", "estimates": "risk.ratio", "estimate": 0.62, "lower": 0.41, "upper": 0.94, "scale": "log"},
    ]
    parameters: list[_Row] = [
        {"parameter": "prevalence", "label": "Share infected", "prior": "0 to 1"},
        {"parameter": "diagnosed", "label": "Share of those who know", "prior": "0 to 1"},
        {"parameter": "sd.prevalence", "label": "SD between regions (log odds)", "prior": "0 to 1"},
        {"parameter": "illness", "label": "Yearly rate of illness, untreated", "prior": "0 to 0.5"},
        {"parameter": "risk.ratio", "label": "Effect of treatment", "prior": "1 (0.1 to 10)", "family": "log-normal"},
        {"parameter": "sensitivity", "label": "Sensitivity of the test", "prior": "45 of 50"},
        {"parameter": "found", "label": "Share newly found by screening", "formula": found},
        {
            "parameter": "averted",
            "label": "Illnesses averted a head",
            "formula": "found * illness * 5 * (1 - risk.ratio)",
        },
    ]
    strategies: list[_Row] = [
        {"strategy": "No screening", "cost": 0.0, "effect": 0.0},
        {"strategy": "Screening", "cost": "12 + 900 * found", "effect": "3 * averted"},
    ]
    trial: _Row = {"study": "Second trial", "estimates": "risk.ratio", "kind": "normal", "sd": 6.0, "scale": "log"}
    tables: dict[TableSchema, list[_Row]] = {
        EVIDENCE: evidence,
        PARAMETERS: parameters,
        DECISION: strategies,
        PROPOSED: [{**trial, "sizes": "400; 1600; 6400", "fixed cost": 40000.0, "cost each": 25.0}],
        SCENARIOS: [{"scenario": "Without the audit", "leave out": "Clinic audit"}],
    }
    return _book_of(
        ["Should we screen? A worked example to type over"],
        {table: [{**row, "notes": INVENTED} for row in rows] for table, rows in tables.items()},
        {
            "willingness to pay": [20000.0],
            "population": [50000.0],
            "horizon": [5.0],
            "discount rate": ["3.5%"],
            "currency": ["£"],
        },
    )


def start_study(folder: Path, is_blank: bool) -> list[Path]:
    book = blank() if is_blank else worked_example()
    return write_new_files(folder, {NAME: as_xlsx(book), "study.toml": STUDY_TOML.encode()})
