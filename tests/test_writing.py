"""The one way in which a file is written."""

import errno
import os

import pytest

from consilience import writing
from consilience.engine.sampling.workers.journal import Journal
from consilience.errors import InputError


def fill_disk(monkeypatch, after):
    left, sync = iter(range(after, -100, -1)), os.fsync

    def failing(descriptor):
        if next(left) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", failing)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    fill_disk(monkeypatch, after=0)
    with pytest.raises(InputError, match="No space left"):
        writing.save_file(path, b"new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_new_file_has_the_permissions_asked_for_and_an_old_one_keeps_its_own(tmp_path):
    path = tmp_path / "made" / "draft.json"
    writing.write_atomically(path, b"first", writing.OWNER_ONLY)
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    writing.write_atomically(path, b"second")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"second", 0o640)


def test_new_files_come_all_or_none_so_that_the_command_can_be_repeated(tmp_path, monkeypatch):
    fill_disk(monkeypatch, after=1)
    with pytest.raises(InputError, match="No space left"):
        writing.write_new_files(tmp_path, {"model.bug": b"a", "data.txt": b"b"})
    assert not list(tmp_path.iterdir())


def test_the_journal_clears_what_a_killed_write_left(tmp_path):
    Journal(tmp_path / "journal", "run").keep("key", 1)
    (tmp_path / "journal/.saving-0123456789ab").write_text("{")
    journal = Journal(tmp_path / "journal", "run")
    assert journal.found == 1
    journal.clear()
    assert not (tmp_path / "journal").exists()
