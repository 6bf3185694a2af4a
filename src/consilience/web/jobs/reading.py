"""Read a draft as `consilience analyse` would read it once saved, from a copy that has nothing else in reach."""

import os
import tempfile
from contextlib import chdir
from pathlib import Path

from consilience.inputs.study.reading import open_study
from consilience.inputs.study.study import Study
from consilience.web.folder import STUDY, Folder
from consilience.web.jobs.context import Context
from consilience.web.jobs.packing import Parcel, contents_of
from consilience.web.jobs.staleness import refuse_stale


def study_of(context: Context, parcel: Parcel) -> Study:
    refuse_stale(parcel["files"])
    with tempfile.TemporaryDirectory(dir=context.scratch) as scratch:
        # A study with no title takes that of its folder, which may be the served one.
        copy = Folder(Folder(Path(os.path.realpath(scratch))).inside(parcel["name"]))
        for name, content in contents_of(parcel).items():
            path = copy.inside(f"{parcel['home']}/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        # From there, errors name the files as the study does.
        with chdir(copy.inside(parcel["home"])):
            return open_study(STUDY, within=copy.root)
