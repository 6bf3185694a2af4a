"""Evidence tables: each row is a count or an estimate of some formula of the parameters."""

from consilience.inputs.tables.design import Design, TranslationContext, Translator
from consilience.inputs.tables.evidence.columns import EVIDENCE


def _translator(context: TranslationContext) -> Translator:
    from consilience.inputs.tables.evidence.translator import EvidenceTranslator

    return EvidenceTranslator(context)


DESIGN = Design((EVIDENCE,), _translator, sections=("translation",))
