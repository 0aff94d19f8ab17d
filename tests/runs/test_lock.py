"""One writer at a time, where the file system has no locks."""

import errno
import os
import shutil
import socket
import subprocess
import sys
from unittest import mock

import pytest

from pdeinv import InputError, PdeinvWarning
from pdeinv.runs import lock
from pdeinv.runs.lock import FolderLock


@pytest.fixture(autouse=True)
def no_locks(monkeypatch):
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(errno.ENOLCK, "")))
    monkeypatch.setattr(lock, "_TOUCH_SECONDS", 0.02)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
@pytest.mark.parametrize("host", [socket.gethostname(), "another-node"])
def test_a_second_writer_is_refused_until_the_first_is_done(tmp_path, monkeypatch, number, host):
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(number, "")))
    first = FolderLock(tmp_path)
    monkeypatch.setattr("socket.gethostname", lambda: host)
    for _ in range(2):
        with pytest.raises(InputError, match=f"Another process .* number {os.getpid()} on"):
            FolderLock(tmp_path)
    first.release()
    FolderLock(tmp_path).release()
    assert [path.name for path in tmp_path.iterdir()] == ["run.lock"]


@pytest.mark.skipif(sys.platform != "linux", reason="Needs /proc.")
@pytest.mark.filterwarnings("error")
def test_the_claim_of_a_killed_process_or_in_a_copied_folder_counts_for_nothing(tmp_path):
    (folder := tmp_path / "run").mkdir()
    held = FolderLock(folder)
    FolderLock(shutil.copytree(folder, tmp_path / "copy")).release()
    with subprocess.Popen(["sleep", "60"]) as other:
        (folder / "run.owner").write_text(held._identity(str(other.pid)))
        held.release()
        with pytest.raises(InputError, match=f"number {other.pid} on"):
            FolderLock(folder)
        other.kill()
    FolderLock(folder).release()


@pytest.mark.parametrize("claim", ["another-node 7 1 1", ""])
def test_a_claim_from_another_node_ends_once_it_has_been_silent(tmp_path, monkeypatch, claim):
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 0.1)
    (tmp_path / "run.owner").write_text(claim)
    with pytest.warns(PdeinvWarning, match="seems to have been killed"):
        FolderLock(tmp_path).release()
