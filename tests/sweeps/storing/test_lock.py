"""One writer to a folder, on file systems without locks. Their flock, and other machines, are mocks."""

import errno
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from support import run_python

import fastcasc as fc
from fastcasc.sweeps.storing import lock

fcntl = pytest.importorskip("fcntl")

# It dies with the folder open.
KILLED = """
import errno, fcntl, os, pathlib, socket, sys
folder, host, has_flock = sys.argv[1:]
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = fcntl.flock if has_flock == "True" else flock
socket.gethostname = lambda real=socket.gethostname(): host or real
from fastcasc.sweeps.storing.lock import writing_to
with writing_to(pathlib.Path(folder)):
    os._exit(0)
"""


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_dead_sweep_of_this_machine_is_no_obstacle(no_flock, small_sweep, tmp_path):
    run_python(KILLED, tmp_path, "", False)
    assert list(tmp_path.glob(".fastcasc-lock-*"))
    assert fc.sweep(small_sweep, tmp_path).complete and not list(tmp_path.glob(".fastcasc-lock-*"))


def test_another_machines_sweep_is_named_with_a_remedy_that_works(no_flock, small_sweep, tmp_path):
    run_python(KILLED, tmp_path, "node17", False)
    (record,) = tmp_path.glob(".fastcasc-lock-*")
    with pytest.raises(OSError, match=f"on node17, since .*no telling whether it still runs.*delete {record}"):
        fc.sweep(small_sweep, tmp_path)
    record.unlink()
    assert fc.sweep(small_sweep, tmp_path).complete


def test_a_lock_settles_it_unless_it_holds_on_one_machine_only(small_sweep, tmp_path, monkeypatch):
    (folder := tmp_path / "my results").mkdir()
    run_python(KILLED, folder, "node17", True)
    point = str(folder).replace(" ", r"\040")
    (tmp_path / "mounts").write_text(f"root / ext4 rw 0 0\nserver:/home {point} lustre rw,localflock 0 0\n")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="node17"):
        patch.setattr(lock, "_MOUNTS", tmp_path / "mounts")
        fc.sweep(small_sweep, folder)
    assert fc.sweep(small_sweep, folder).complete


def test_a_live_sweep_keeps_others_out_of_its_folder_but_not_out_of_a_copy(no_flock, small_sweep, tmp_path):
    (folder := tmp_path / "out").mkdir()
    with lock.writing_to(folder):
        with pytest.raises(OSError, match="another sweep is writing"):
            fc.sweep(small_sweep, folder)
        assert fc.sweep(small_sweep, shutil.copytree(folder, tmp_path / "copy")).complete


def test_a_marker_of_the_first_release_is_respected(no_flock, small_sweep, tmp_path):
    (tmp_path / ".fastcasc-lock").write_text("4242\nnode17\n")
    with pytest.raises(OSError, match=r"an earlier fastcasc.*delete .*\.fastcasc-lock and"):
        fc.sweep(small_sweep, tmp_path)


def test_a_sweep_whose_record_is_removed_writes_no_more(no_flock, small_sweep, tmp_path, monkeypatch):
    advance = fc.api.runs.Run.advance

    def remove_record(run, pause):
        for record in tmp_path.glob(".fastcasc-lock-*"):
            record.unlink()
        return advance(run, pause)

    monkeypatch.setattr(fc.api.runs.Run, "advance", remove_record)
    with pytest.raises(OSError, match="was removed, so another sweep may be writing"):
        fc.sweep(small_sweep, tmp_path, threads=1)
    assert fc.load(tmp_path).finished == 0


def test_of_those_that_start_at_once_no_two_get_in(no_flock, tmp_path):
    barrier = threading.Barrier(4)

    def contend(_):
        barrier.wait()
        with suppress(BlockingIOError), lock.writing_to(tmp_path):
            barrier.wait()  # until all have tried
            return True
        barrier.wait()
        return False

    with ThreadPoolExecutor(4) as pool:
        assert max(sum(pool.map(contend, range(4))) for _ in range(30)) <= 1
