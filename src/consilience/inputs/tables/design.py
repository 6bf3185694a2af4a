"""A kind of table, and the steps by which it becomes part of a model.

The web server imports every design to recognise its sheets, and must not load the compiler. So a design's folder
imports its translator only when that is called.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from consilience.errors import Faults
    from consilience.inputs.tables.bugs import BugsWriter, NameAllocator
    from consilience.inputs.tables.formulas import Formula, Formulas
    from consilience.inputs.tables.parameters import ParameterTable, PriorReader
    from consilience.inputs.tables.rows import Entry, Row, SheetSettings
    from consilience.inputs.tables.schema import TableSchema
    from consilience.inputs.toml import TomlTable
    from consilience.messages import Message


@dataclass(frozen=True)
class Design:
    """A kind of table: the `tables` that it recognises, their `translator` to BUGS, and its `sections` of the output.

    It takes part in a study in which one of its tables has a row, or whose study.toml has a table called `key`.
    """

    tables: tuple[TableSchema, ...]
    translator: Callable[[TranslationContext], Translator]
    sections: tuple[str, ...] = ()
    key: str = ""


class Translator:
    """One design's share of one translation. Each step is taken for every design before the next step begins.

    The first step, `__init__`, reads the design's rows. A fault goes to `context.faults`, so that one pass reports all.
    A variable with levels is declared in that step, so that the rows of Evidence and Parameters can name its elements.
    """

    def __init__(self, context: TranslationContext) -> None:
        self.context = context

    def define(self) -> None:
        """Add the names that other tables may use to `context.parameters`, which by now has the Parameters sheet."""

    def check(self) -> None:
        """Check the rows, now that every table is read and every name defined. New names may be allocated from here."""

    def write(self, bugs: BugsWriter) -> None:
        """Write the statements and the data, and tell the writer their labels, sources and splits."""
        raise NotImplementedError


@dataclass(frozen=True)
class TranslationContext:
    """What the designs of one study share: each table's `rows` and `settings`, the study's `toml`, and one namespace.

    `need_priors` has the names that may not be given a default prior, each with a cell that uses it.
    """

    rows: dict[TableSchema, list[Row]]
    settings: dict[TableSchema, SheetSettings]
    toml: TomlTable
    formulas: Formulas
    priors: PriorReader
    parameters: ParameterTable
    names: NameAllocator
    cautions: list[Message]
    faults: Faults
    need_priors: dict[str, Entry] = field(default_factory=dict)

    def estimand(self, entry: Entry) -> Formula:
        """Read a formula that data estimate. Some table must define each name in it."""
        formula = self.formulas.expression(entry)
        for name in formula.uses:
            self.need_priors.setdefault(name, entry)
        return formula
