"""The command `export`."""

import json
from argparse import Namespace
from collections import Counter

from consilience.analysis.results import storage
from consilience.analysis.results.document import FORMAT
from consilience.analysis.results.exported import USUAL_FOLDER
from consilience.cli.commands import NOT_CONVERGED, warn
from consilience.errors import counted, printable
from consilience.messages import as_keys, recorded
from consilience.output.export.folder import write_exports
from consilience.output.export.formats import chosen
from consilience.output.export.tables import notices


def export_results(arguments: Namespace) -> int:
    formats, results = chosen(arguments.to), arguments.results
    record = storage.load(results)
    folder = arguments.out or (results.parent if results.name == storage.INDEX else results) / USUAL_FOLDER
    paths, notes = write_exports(record, folder, formats)
    document = record.document
    messages = [*notices(document), *notes]
    if arguments.json:
        status = {"converged": document["converged"], "simulated": document.get("simulated", False)}
        print(json.dumps({"format": FORMAT, **status, "files": list(map(str, paths)), **as_keys(messages)}, indent=1))
    else:
        for place, count in Counter(path if path.parent == folder else path.parent for path in paths).items():
            print(printable(f"Wrote {place}" if place in paths else f"Wrote {counted(count, 'file')} in {place}"))
    warn(recorded(messages))
    return 0 if document["converged"] else NOT_CONVERGED
