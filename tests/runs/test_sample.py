import os
import signal
from dataclasses import dataclass

import numpy as np
import pytest

import pdeinv
from pdeinv import InputError
from pdeinv.samplers import PCN
from tests.runs.tools import HEADS, assert_identical, darcy, toy


def sample(posterior, sampler=None, **settings):
    settings = {"draws": 30, "warmup": 10, "seed": 1, "progress": False, **settings}
    return pdeinv.sample(posterior, sampler or PCN(), **settings)


def test_streamed_statistics_equal_those_of_the_stored_draws():
    posterior = darcy(hyper=True, level_set=True)
    nodes = posterior.prior.space.mesh.nodes
    cells = posterior.prior.space
    quantities = {"rock": np.copy, "heads": posterior.model}
    run = sample(
        posterior, draws=150, chains=2, probes=nodes.whole(nodes.points), quantities=quantities
    )
    for name, field in [
        ("probe", run.fields["latent"]),
        ("rock", run.fields["coefficient"]),
        ("heads", run.predicted),
    ]:
        draws = run.traces[name].reshape(300, -1)
        np.testing.assert_allclose(field.mean, draws.mean(axis=0), atol=1e-12)
        np.testing.assert_allclose(field.sd, draws.std(axis=0, ddof=1), atol=1e-12)
        np.testing.assert_allclose(field.chain_means, run.traces[name].mean(axis=1), atol=1e-12)
        assert all(np.abs(draws - kept).max(axis=1).min() < 1e-6 for kept in field.draws)
    assert run.probability.shape == (cells.size, 2)
    np.testing.assert_allclose(run.probability[:, 1], (run.traces["rock"] == 2).mean(axis=(0, 1)))
    moved = np.diff(np.hstack([run.warmup_traces["tau"][:, -1:], run.traces["tau"]])) != 0
    assert run.acceptance["tau"] == pytest.approx(moved.mean())


def test_thinning_keeps_every_nth_draw_and_the_statistics_of_all():
    whole, thinned = sample(toy(), draws=60), sample(toy(), draws=20, thin=3)
    np.testing.assert_array_equal(thinned.traces["probe"], whole.traces["probe"][:, 2::3])
    np.testing.assert_array_equal(thinned.sd, whole.sd)


def test_chains_differ_and_do_not_depend_on_how_many_there_are():
    one, two = (sample(toy(), chains=chains).traces["probe"] for chains in (1, 2))
    np.testing.assert_array_equal(two[0], one[0])
    assert not np.isin(two[1], two[0]).any()


def test_a_random_seed_is_recorded():
    run = sample(toy(), seed=None)
    assert_identical(sample(toy(), seed=run.settings["seed"]), run)


@pytest.mark.parametrize("how", ["raises", "returns NaN"])
def test_a_failed_solve_is_a_counted_and_reported_rejection(how):
    failures = []

    def predict(u):
        if u[0] <= 0.4:
            return u
        failures.append(u[0])
        if how == "raises":
            raise pdeinv.SolveError("Too steep.")
        return u * np.nan

    run = sample(toy(predict, hyper=False), draws=200, start="zero")
    assert run.traces["probe"][..., 0].max() <= 0.4
    assert run.failed_solves == run.summary()["failed_solves"] == len(failures) > 10
    assert f"Failed solves: {len(failures)}" in str(run) and "a solve failed" in run.warnings[-1]


def signalling(number, at):
    calls = iter(range(10**6))

    def predict(u):
        if next(calls) == at:
            os.kill(os.getpid(), number)
        return u

    return predict


@pytest.mark.parametrize(
    ("number", "at"), [(signal.SIGINT, 3), (signal.SIGTERM, 30), (signal.SIGUSR1, 30)]
)
def test_a_signal_leaves_a_run_that_is_read_and_resumed(tmp_path, number, at):
    handler, expected = signal.getsignal(number), sample(toy(), draws=400)
    with pytest.raises(pdeinv.RunInterruptedError, match=number.name):
        sample(toy(signalling(number, at)), draws=400, out=tmp_path)
    assert signal.getsignal(number) is handler
    partial = pdeinv.load(tmp_path)
    assert not partial.finished and "unfinished" in str(partial)
    assert (partial.draws > 0) == bool(partial.fields) == (at == 30)
    assert partial.to_arviz().posterior["probe"].shape == (1, partial.draws, 3)
    np.testing.assert_array_equal(
        partial.traces["probe"], expected.traces["probe"][:, : partial.draws]
    )
    assert_identical(pdeinv.resume(tmp_path, toy(), progress=False), expected)


def test_resuming_needs_the_same_posterior_and_quantities(tmp_path):
    quantities = {"total": np.sum}
    sample(darcy(), out=tmp_path, quantities=quantities)
    for posterior, given, message in [
        (None, None, "started from Python"),
        (darcy(heads=np.add(HEADS, 0.01)), quantities, "not the posterior"),
        (darcy(cells=5), quantities, "noise size"),
        (darcy(hyper=True), quantities, "hyperparameters"),
        (darcy(), None, "traces"),
        ("posterior", None, "needs a pdeinv.Posterior"),
    ]:
        with pytest.raises(InputError, match=message):
            pdeinv.resume(tmp_path, posterior, draws=50, quantities=given, progress=False)
    assert pdeinv.load(tmp_path).finished


@dataclass(frozen=True, kw_only=True)
class Mine(PCN):
    pass


def test_an_own_kernel_a_given_start_and_numpys_numbers_resume(tmp_path):
    kernel = Mine(step_size=np.float64(0.5))
    settings = {"start": np.ones(3), "warmup": np.int64(5), "checkpoint_seconds": np.float32(9)}
    sample(toy(), kernel, out=tmp_path, **settings)
    with pytest.raises(InputError, match="give its Mine again"):
        pdeinv.resume(tmp_path, toy())
    run = pdeinv.resume(tmp_path, toy(), sampler=kernel, draws=50, progress=False)
    assert_identical(run, sample(toy(), kernel, draws=50, **settings))


def test_a_bug_at_the_start_leaves_no_run_in_the_way(tmp_path):
    with pytest.raises(ZeroDivisionError):
        sample(toy(lambda u: 1 / 0), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**12}, "PDEINV_MAX_STORED_VALUES"),
        ({"draws": "many"}, 'whole number or "auto"'),
        ({"max_seconds": 0}, "max_seconds must be"),
        ({"seed": -1}, "seed must be"),
        ({"sampler": "pcn"}, "such as samplers.PCN"),
        ({"sampler": PCN}, "such as samplers.PCN"),
        ({"start": "mop"}, "Did you mean 'map'"),
        ({"start": [0.0]}, "3 entries"),
        ({"start": [0, 0, np.nan]}, "start must be finite"),
        ({"checkpoint_seconds": -1}, "checkpoint_seconds"),
        ({"probes": []}, "probes is empty"),
        ({"quantities": {"noise": np.sum}}, "is taken"),
        ({"quantities": {"probe_dim_0": np.sum}}, "is taken"),
        ({"quantities": [np.sum]}, "quantities must be"),
        ({"truth": [1.0]}, "needs 3 values"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        sample(toy(), **settings)
