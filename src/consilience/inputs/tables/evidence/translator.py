"""The steps by which evidence tables become BUGS."""

from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.columns import MULTINOMIAL
from consilience.inputs.tables.design import TranslationContext, Translator
from consilience.inputs.tables.evidence.bugs import EvidenceWriter
from consilience.inputs.tables.evidence.checks import check_items
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.evidence.default_priors import add_default_priors, add_priors_beside_evidence
from consilience.inputs.tables.evidence.items import grouped, read_evidence
from consilience.inputs.tables.evidence.multinomial import MultinomialSample, read_multinomial
from consilience.inputs.tables.evidence.overlaps import refuse_overlaps
from consilience.inputs.tables.evidence.terms import RowTerms, TermReader
from consilience.inputs.tables.parameters import name_in
from consilience.inputs.tables.rows import read_each, refuse_unticked


class EvidenceTranslator(Translator):
    def __init__(self, context: TranslationContext) -> None:
        super().__init__(context)
        self.all_rows = context.rows[EVIDENCE]
        self.items = read_evidence(self.all_rows, context.formulas, context.faults)
        context.rows[EVIDENCE] = [item.row for item in self.items]
        self.terms: list[RowTerms] = []
        self.samples: list[MultinomialSample] = []

    def define(self) -> None:
        context = self.context
        add_priors_beside_evidence(self.all_rows, self.items, context.priors, context.parameters, context.faults)
        context.names.reserve(name for item in self.items if (name := name_in(item.row["random effect"])))

    def check(self) -> None:
        context, items, parameters, faults = self.context, self.items, self.context.parameters, self.context.faults
        self.terms = read_each(TermReader(parameters, context.priors, context.names).read, items, faults)
        add_default_priors(items, context.formulas, parameters, faults)
        by_source = grouped((item for item in items if item.kind == MULTINOMIAL), lambda item: item.source)
        self.samples = read_each(lambda own: read_multinomial(own, parameters, context.formulas), by_source, faults)
        check_items(items, parameters, context.cautions, faults)
        refuse_unticked(self.all_rows, refuse_overlaps(items, faults), faults)

    def write(self, bugs: BugsWriter) -> None:
        writer = EvidenceWriter(bugs, self.items)
        writer.add_rows(self.terms)
        for sample in self.samples:
            writer.add_multinomial(sample)
