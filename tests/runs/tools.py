"""Small problems, and ways to compare and to kill runs."""

import os
import signal
import sys
import traceback
from pathlib import Path

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal

SENSORS = [[0.3, 0.3], [0.7, 0.35], [0.5, 0.55], [0.25, 0.75], [0.8, 0.7]]
HEADS = [0.55, 0.5, 0.8, 0.4, 0.45]
PROBLEM = """\
[mesh]
shape = "rectangle"
cells = [4, 4]

[prior]
type = "matern"
tau = { distribution = "lognormal", median = 5.0, sigma = 0.5 }
transform = { type = "level_set", levels = [0.0], values = [0.5, 2.0] }

[model]
type = "darcy"
source = 10.0

[data]
file = "heads.csv"
noise_sd = 0.1

[sampler]
type = "pcn"
warmup = 10
draws = 20
seed = 3

[output]
probes = [[0.4, 0.4], [0.6, 0.8]]
"""


def write_problem(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{x},{y},{head}\n" for (x, y), head in zip(SENSORS, HEADS, strict=True))
    (folder / "heads.csv").write_text("x,y,value\n" + rows)
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"


def darcy(
    comm=None, cells=6, hyper=False, level_set=False, solver="auto", heads=HEADS, zones=False
):
    mesh = pdeinv.rectangle((cells, cells), comm=comm)
    tau = pdeinv.Hyperparameter("tau", LogNormal(5, 0.5)) if hyper else 5.0
    sd = pdeinv.Hyperparameter("noise", LogNormal(0.1, 0.3)) if hyper else 0.1
    latent = priors.Zones(mesh, grid=[3, 3]) if zones else priors.Matern(mesh, tau=tau, nu=1)
    prior = priors.LevelSet(latent, [0.0], [0.5, 2.0]) if level_set else priors.Exp(latent)
    flow = models.Darcy(mesh, SENSORS, source=10.0, solver=solver)
    return pdeinv.Posterior(prior, likelihoods.Gaussian(flow, heads, sd=sd))


def toy(predict=np.copy, comm=None, hyper=True):
    """Three numbers observed directly: cheap enough for thousands of steps."""
    sd = pdeinv.Hyperparameter("noise", LogNormal(0.7, 0.3)) if hyper else 0.7
    model = models.Function(predict, adjoint=lambda u, weights: weights)
    likelihood = likelihoods.Gaussian(model, [0.5, -0.3, 0.1], sd=sd)
    return pdeinv.Posterior(priors.Normal(3, comm=comm), likelihood)


def numbers(run):
    """All that a run reports, but its timings."""
    found = {f"trace {name}": trace for name, trace in run.traces.items()}
    found |= {f"warm-up {name}": trace for name, trace in run.warmup_traces.items()}
    for name, field in {**run.fields, "predicted": run.predicted}.items():
        keys = ["mean", "sd", "draws"] + ["probability"] * (field.probability is not None)
        found |= {f"{name} {key}": getattr(field, key) for key in keys}
    for name, spread in run.fit_record.spreads.items():
        found |= {f"fit {name} mean": spread.mean, f"fit {name} sd": np.sqrt(spread.variance)}
    kept = run.kept
    found |= {f"kept {name}": values for name, values in kept.theta.items()}
    found |= {"kept places": np.array([kept.chain, kept.draw]), "kept predicted": kept.predicted}
    found["kept noise"] = np.array([kept.white_noise(place) for place in range(len(kept))])
    for kind in ("acceptance", "step_sizes", "solves"):
        found |= {f"{kind} {name}": value for name, value in getattr(run, kind).items()}
    return found | {"failed solves": run.failed_solves}


def assert_identical(run, expected):
    np.testing.assert_equal(numbers(run), numbers(expected))


def largest_difference(run, expected):
    """Over all traces, and the fields' means and standard deviations."""
    left, right = numbers(run), numbers(expected)
    assert left.keys() == right.keys()
    keys = [key for key in left if not key.startswith("solves") and not key.endswith("draws")]
    return max(np.max(np.abs(left[key] - right[key]), initial=0) for key in keys)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def in_child(work):
    """Do `work` in a fork, which costs no start-up, and return its exit code or −signal."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        work()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def kill_at_change(number, folder, events=("open", "os.rename", "os.remove", "os.rmdir")):
    """Have this process get SIGKILL just before it changes a file for the `number`th time."""
    left = number

    def watch(event, arguments):
        nonlocal left
        if event not in events or isinstance(arguments[0], int):
            return
        writes = arguments[2] & (os.O_WRONLY | os.O_RDWR) if event == "open" else True
        path = os.fsdecode(arguments[0])  # rmtree names its files relative to their folder
        if writes and (path.startswith(str(folder)) or event != "open") and not (left := left - 1):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
