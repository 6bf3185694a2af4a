"""Results as the author of an evidence table should see them, with words in place of generated names."""

from dataclasses import replace

from consilience.analysis.results.document import Document, Record
from consilience.glossary import renamed, renamed_throughout


def shown(document: Document) -> Document:
    """A copy in which each generated node has its words for a name. The diagram needs the original.

    Its glossary has the words as their own names, so a document that is shown twice is renamed once.
    """
    about = document["study"]
    glossary = {name: words for name, words in about["glossary"].items() if name != words}
    if not glossary:
        return document
    found = renamed_throughout(document, glossary)
    found["study"] |= {
        "title": about["title"],
        "credit": about["credit"],
        "labels": {name: label for name, label in about["labels"].items() if name not in glossary},
        "glossary": {words: words for words in glossary.values()},
    }
    return found


def shown_record(record: Record) -> Record:
    glossary = record.document["study"]["glossary"]
    if (document := shown(record.document)) is record.document:
        return record
    return replace(
        record, document=document, draws={renamed(name, glossary): own for name, own in record.draws.items()}
    )
