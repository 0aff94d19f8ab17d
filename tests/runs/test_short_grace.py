"""What is on disk at each moment, for a kill that gives no time to write. The clock is made up."""

import os
import time
from types import SimpleNamespace
from unittest import mock

import pytest

import pdeinv
from pdeinv.core.array_store import ArrayStore
from pdeinv.runs.checkpoints import ChainFiles
from pdeinv.samplers import PCN
from tests.runs.tools import toy


def stored_during_each_step(monkeypatch, folder, step_seconds, write_seconds, draws):
    now, seen, write = 0.0, [], ChainFiles.write

    def predict(u):
        nonlocal now
        now += step_seconds
        if record := ChainFiles(folder, 0).read():
            seen.append(record.checkpoint.notes["steps"])
        return u

    def timed(*arguments):
        nonlocal now
        now += write_seconds
        write(*arguments)

    clock = SimpleNamespace(monotonic=lambda: now, perf_counter=time.perf_counter)
    monkeypatch.setattr("pdeinv.runs.driver.time", clock)
    monkeypatch.setattr("pdeinv.runs.store.write_outputs", mock.Mock())
    monkeypatch.setattr(ChainFiles, "write", timed)
    settings = {"warmup": 0, "seed": 1, "progress": False}
    pdeinv.sample(toy(predict, hyper=False), PCN(), draws=draws, out=folder, **settings)
    return seen


def test_a_slow_step_is_stored_before_the_next_begins(monkeypatch, tmp_path):
    assert stored_during_each_step(monkeypatch, tmp_path, 4.0, 0.03, 6) == list(range(6))


def test_quick_steps_are_not(monkeypatch, tmp_path):
    assert stored_during_each_step(monkeypatch, tmp_path, 0.09, 0.0, 6) == [0] * 6


def test_that_takes_a_hundredth_of_the_time(monkeypatch, tmp_path):
    seen = stored_during_each_step(monkeypatch, tmp_path, 4.0, 0.4, 41)
    assert sorted(set(seen)) == [0, 1, 8, 18, 28, 38]


def test_a_power_cut_leaves_the_last_checkpoint_that_was_flushed(tmp_path):
    files = ChainFiles(tmp_path, 0)
    for steps in range(5):
        files.write(ArrayStore({"steps": steps}), b"row")
        if steps == 2:
            files.flush()
    os.truncate(tmp_path / "chains/0/checkpoint.npz", 0)
    os.truncate(tmp_path / "chains/0/trace.f64", 9)
    with pytest.warns(pdeinv.PdeinvWarning, match="at step 2"):
        assert ChainFiles(tmp_path, 0).read().trace == b"row" * 3
