"""One form of a run's tables, figures or draws, as one file."""

import base64
import io
import tempfile
import zipfile
from pathlib import Path

from consilience.analysis.results import storage
from consilience.errors import InputError, listing
from consilience.output.export.folder import write_exports
from consilience.web.jobs.context import JobContext

DOWNLOADS = {
    "docx": "Report, for Word",
    "xlsx": "Tables, for Excel",
    "csv": "Tables, as CSV",
    "svg": "Figures, as SVG",
    "png": "Figures, as PNG",
    "draws-csv": "Draws, as CSV",
    "coda": "Draws, as CODA",
    "arviz": "Draws, for ArviZ",
}


def export_results(context: JobContext, folder: str, form: str) -> dict[str, str]:
    """One format as a download: a zip if it has several files, or if something was left out."""
    if form not in DOWNLOADS:
        raise InputError(f"There is no format called {form}.", fix=f"There are {listing(['html', *DOWNLOADS], 20)}.")
    with tempfile.TemporaryDirectory(dir=context.scratch) as scratch:
        paths, notes = write_exports(storage.load(Path(folder, "results")), Path(scratch), [form])
        if not paths:
            raise InputError(" ".join(map(str, notes)), fix="Choose another format.")
        if len(paths) == 1 and not notes:
            return {"suffix": f"-{paths[0].name}", "bytes": base64.b64encode(paths[0].read_bytes()).decode()}
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for path in paths:
                archive.write(path, path.relative_to(scratch))
            if notes:
                archive.writestr("READ ME.txt", "\n".join(map(str, notes)))
    return {"suffix": f"-{form}.zip", "bytes": base64.b64encode(packed.getvalue()).decode()}


JOBS = {"export": export_results}
