"""The steps by which evidence tables become BUGS."""

from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.design import TranslationContext, Translator
from consilience.inputs.tables.evidence.bugs import EvidenceWriter
from consilience.inputs.tables.evidence.checks import check_items
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.evidence.default_priors import add_default_priors, add_priors_beside_evidence
from consilience.inputs.tables.evidence.items import read_evidence
from consilience.inputs.tables.evidence.multinomial import check_multinomial, multinomial_samples
from consilience.inputs.tables.evidence.overlaps import refuse_overlaps
from consilience.inputs.tables.evidence.terms import TermReader
from consilience.inputs.tables.parameters import name_in
from consilience.inputs.tables.rows import read_each, refuse_unticked


class EvidenceTranslator(Translator):
    def __init__(self, context: TranslationContext) -> None:
        super().__init__(context)
        self.all_rows = context.rows[EVIDENCE]
        self.items = read_evidence(self.all_rows, context.formulas, context.faults)
        context.rows[EVIDENCE] = [item.row for item in self.items]

    def define(self) -> None:
        add_priors_beside_evidence(self.all_rows, self.items, self.context)
        self.context.names.reserve(name for item in self.items if (name := name_in(item.row["random effect"])))

    def check(self) -> None:
        # A row whose terms have a fault still gets the other checks.
        context, items, faults = self.context, self.items, self.context.faults
        self.items = read_each(TermReader(context).read, items, faults)
        add_default_priors(items, context)
        read_each(lambda sample: check_multinomial(sample, context), multinomial_samples(items), faults)
        check_items(items, context)
        refuse_unticked(self.all_rows, refuse_overlaps(items, faults), faults)

    def write(self, bugs: BugsWriter) -> None:
        EvidenceWriter(bugs, self.items).write()
