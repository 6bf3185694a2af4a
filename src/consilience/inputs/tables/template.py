"""The workbook and the study.toml that a new study starts from."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from consilience.inputs.spreadsheets.sheet import CellRows, CellValue
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.columns import DECISION, INVENTED, PARAMETERS, PROPOSED, SCENARIOS
from consilience.inputs.tables.designs import all_tables, design_tables
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.schema import TableSchema
from consilience.inputs.tables.trials.columns import ACCURACY, TRIALS
from consilience.inputs.tables.xlsx import as_xlsx
from consilience.writing import write_new_files

_Row = Mapping[str, CellValue]
STUDY_TOML = """\
# The evidence, the priors and the decision are in the workbook. Any other key of a study may be added here.
model = "{name}"
"""
# By the kind of study, the table that its workbook starts with.
FIRST_TABLES = {"evidence": EVIDENCE, "trials": TRIALS, "accuracy": ACCURACY}
# The columns and settings that are usual only beside trials, which need them for a decision and a proposed trial.
BESIDE_TRIALS = {TRIALS: ["baseline"], PROPOSED: ["treatments"]}


def _book_of(
    first: TableSchema,
    title: Sequence[str],
    tables: Mapping[TableSchema, Sequence[_Row]],
    settings: Mapping[str, Sequence[CellValue]],
) -> Book:
    """The `first` sheet and the others, with their usual columns and any that their rows use.

    Trials and accuracy have workbooks of their own, and are in no other.
    """
    sheets: dict[str, CellRows] = {}
    for table in dict.fromkeys([first, *(each for each in all_tables() if each not in (TRIALS, ACCURACY))]):
        rows = [{**row, "notes": INVENTED} for row in tables.get(table, ())]
        wanted = {name for row in rows for name in row} | set(BESIDE_TRIALS.get(table, ()) if first is TRIALS else ())
        header = [each.name for each in table.columns if each.usual or each.name in wanted]
        above: CellRows = [[line] for line in title] if table is first else []
        given = settings if table in tables else {}
        labels = [each.name for each in table.settings if each.usual or each.name in wanted]
        above += [[label, *given.get(label, [""])] for label in labels]
        body: CellRows = [[row.get(name, "") for name in header] for row in rows]
        sheets[table.name] = [*above, *([[]] if above else []), list(header), *body]
    return Book(f"{first.name.lower()}.xlsx", sheets)


def blank(first: TableSchema = EVIDENCE) -> Book:
    return _book_of(first, [], {}, {})


def empty_sheets(has_trials: bool) -> dict[str, CellRows]:
    """Every table, as the web app adds it. Its controls take the place of a design's rows of settings."""
    designed = {table.name: blank(table).sheets[table.name][-1:] for table in design_tables()}
    return blank().sheets | blank(TRIALS if has_trials else EVIDENCE).sheets | designed


def sheet_of_trials() -> Book:
    return Book("trials.xlsx", {TRIALS.name: empty_sheets(has_trials=True)[TRIALS.name]})


def worked_trials() -> Book:
    """A network of three treatments with a trial of three arms. Every number is made up."""
    trials = {
        "Trial 1": {"Placebo": (31, 120), "Drug A": (22, 118)},
        "Trial 2": {"Placebo": (58, 240), "Drug A": (47, 244)},
        "Trial 3": {"Placebo": (12, 61), "Drug A": (6, 60)},
        "Trial 4": {"Placebo": (44, 150), "Drug B": (24, 152)},
        "Trial 5": {"Placebo": (19, 88), "Drug B": (13, 90)},
        "Trial 6": {"Drug A": (37, 205), "Drug B": (29, 201)},
        "Trial 7": {"Placebo": (26, 101), "Drug A": (21, 99), "Drug B": (15, 103)},
    }
    rows: list[_Row] = [
        {"study": study, "treatment": treatment, "events": float(events), "total": float(total)}
        for study, arms in trials.items()
        for treatment, (events, total) in arms.items()
    ]
    title = "Which drug prevents most relapses? A worked example to type over"
    # The direction is left for the user to state, since one that was left over would rank their treatments backwards.
    return _book_of(TRIALS, [title], {TRIALS: rows}, {})


def worked_accuracy() -> Book:
    """Six studies of one test. Every number is made up."""
    tables = [
        (45, 18, 5, 132),
        (78, 41, 14, 267),
        (22, 6, 6, 96),
        (130, 85, 11, 374),
        (36, 9, 12, 143),
        (61, 37, 4, 158),
    ]
    rows: list[_Row] = [
        {"study": f"Study {number}", **dict(zip(("TP", "FP", "FN", "TN"), map(float, counts), strict=True))}
        for number, counts in enumerate(tables, 1)
    ]
    return _book_of(ACCURACY, ["How accurate is the test? A worked example to type over"], {ACCURACY: rows}, {})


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
        EVIDENCE,
        ["Should we screen? A worked example to type over"],
        tables,
        {
            "willingness to pay": [20000.0],
            "population": [50000.0],
            "horizon": [5.0],
            "discount rate": ["3.5%"],
            "currency": ["£"],
        },
    )


def start_study(folder: Path, is_blank: bool, kind: str = "evidence") -> list[Path]:
    worked = {EVIDENCE: worked_example, TRIALS: worked_trials, ACCURACY: worked_accuracy}[first := FIRST_TABLES[kind]]
    book = blank(first) if is_blank else worked()
    return write_new_files(folder, {book.name: as_xlsx(book), "study.toml": STUDY_TOML.format(name=book.name).encode()})
