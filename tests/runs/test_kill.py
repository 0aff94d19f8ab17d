"""SIGKILL, then resume. One fresh process forks the victims, since pytest may run threads."""

import gc
import itertools
import resource
import shutil
import signal
import traceback
import warnings
from unittest import mock

import pdeinv
from pdeinv.samplers import HMC, MALA, PCN, Auto
from tests.mpi import on_ranks
from tests.runs.tools import (
    assert_identical,
    contents,
    darcy,
    in_child,
    kill_at_change,
    write_problem,
)

KILLED = -signal.SIGKILL
SAMPLERS = {
    "pcn": (PCN(), {}, {}),
    "mala": (MALA(), {"hyper": True}, {}),
    "hmc": (HMC(leapfrog_steps=3), {}, {}),
    "auto": (Auto(), {"hyper": True}, {}),
    "auto on a level set": (Auto(), {"hyper": True, "level_set": True}, {}),
    "learned pcn": (PCN(preconditioner="learned"), {}, {}),
    "laplace mala": (MALA(preconditioner="laplace"), {"hyper": True}, {}),
    "delayed acceptance": (PCN(delayed_acceptance=True), {"cells": 8, "hyper": True}, {}),
    "multigrid": (MALA(), {"cells": 16, "solver": "multigrid"}, {}),
    "gamg": (PCN(), {"cells": 16, "solver": "gamg", "hyper": True}, {}),
    "thinned chains": (PCN(), {"level_set": True}, {"thin": 3, "chains": 2, "draws": 5}),
}


def kill_again_and_again(folder, sampler, problem, settings):
    """Every few checkpoints, by turns before and between a checkpoint's two renamings."""
    settings = {"keep_draws": 4, **settings}  # so that kills meet the doublings of the stride
    settings = {"warmup": 24, "draws": 16, "seed": 5, "progress": False, **settings}
    expected = pdeinv.sample(darcy(**problem), sampler, **settings)
    unused = darcy(**problem)  # as it is in a new process

    def attempt(number):
        kill_at_change(15 + number % 4, folder, events=["os.rename"])
        if number:
            pdeinv.resume(folder, unused, progress=False)
        else:
            pdeinv.sample(unused, sampler, out=folder, checkpoint_seconds=0, **settings)

    for kills in range(100):
        if (code := in_child(lambda: attempt(kills))) != KILLED:  # noqa: B023
            break
    assert code == 0 and kills >= 4
    assert_identical(pdeinv.load(folder), expected)


def kill_before_each_change(folder, force):
    """Of a whole run's files, from making the folder to the last checkpoint."""
    file, out = write_problem(folder), folder / "run"
    brief = {"prior": {"type": "zones", "grid": [2, 1], "transform": "exp"}, "sampler.draws": 3}
    earlier = pdeinv.read_problem(file, {**brief, "sampler.seed": 9})
    old, problem = earlier.sample(folder / "old", progress=False), pdeinv.read_problem(file, brief)
    new, outcomes = problem.sample(progress=False), []

    def attempt(number):
        kill_at_change(number, out)
        problem.sample(out, force=force, progress=False)

    for number in itertools.count(1):
        shutil.rmtree(out, ignore_errors=True)
        if force:
            shutil.copytree(folder / "old", out)
        if (code := in_child(lambda: attempt(number))) != KILLED:  # noqa: B023
            break
        try:
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", pdeinv.PdeinvWarning)
                run = pdeinv.resume(out, progress=False)
        except pdeinv.InputError as error:
            assert not force and "holds no run" in str(error)
            outcomes.append("nothing")
            assert_identical(problem.sample(out, progress=False), new)  # and it takes no force
            continue
        outcomes.append("old" if run.settings["seed"] == 9 else "new")
        assert_identical(run, old if outcomes[-1] == "old" else new)
        told = any("still the earlier run" in str(note.message) for note in notes)
        assert told == (outcomes[-1] == "old" and number > 1)
        assert not list(out.glob(".*"))
    assert code == 0
    assert [key for key, _ in itertools.groupby(outcomes)] == ["old" if force else "nothing", "new"]


def kill_within_a_write(folder):
    """The system ends the process at the very byte where a file reaches a size limit."""
    few = {"output.keep_draws": 10}
    problem = pdeinv.read_problem(write_problem(folder), {"sampler.draws": 400, **few})
    expected = problem.sample(progress=False)
    pdeinv.read_problem(folder / "problem.toml", few).sample(folder / "run", progress=False)

    def extend(limit):
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        pdeinv.resume(folder / "run", draws=400, progress=False)

    trace = folder / "run/chains/0/trace.f64"
    assert in_child(lambda: extend(5003)) == -signal.SIGXFSZ
    assert trace.stat().st_size == 5003
    assert pdeinv.load(folder / "run").draws == 20
    assert_identical(pdeinv.resume(folder / "run", progress=False), expected)


def kill_while_publishing(folder):
    problem, out = pdeinv.read_problem(write_problem(folder)), folder / "run"
    expected = problem.sample(folder / "whole", progress=False)

    def attempt():
        kill_at_change(1, out / ".fields.h5.partial", events=["open"])
        problem.sample(out, progress=False)

    assert in_child(attempt) == KILLED
    assert not (out / "summary.json").exists()
    assert_identical(pdeinv.resume(out, progress=False), expected)
    assert contents(out).keys() == contents(folder / "whole").keys()


CASES = {name: (kill_again_and_again, *case) for name, case in SAMPLERS.items()} | {
    "at each change": (kill_before_each_change, False),
    "at each change with force": (kill_before_each_change, True),
    "within a write": (kill_within_a_write,),
}


def test_a_killed_run_resumes_exactly(tmp_path):
    failures = on_ranks(1, try_all, tmp_path, timeout=280, fresh=True)
    assert not failures, "\n".join(failures)


def try_all(folder):
    with mock.patch("pdeinv.results.outputs.summary", return_value={}):  # it takes seconds to load
        kill_while_publishing(folder / "publishing")
    gc.freeze()  # or each fork would copy all memory
    failures = []
    # These take most of a tiny run's time, and a kill does not empty the system's cache.
    with mock.patch("pdeinv.runs.store.write_outputs"), mock.patch("os.fsync", int):
        for number, (name, (case, *arguments)) in enumerate(CASES.items()):
            try:
                case(folder / str(number), *arguments)
            except Exception:
                failures.append(f"{name}: {traceback.format_exc()}")
    return failures
