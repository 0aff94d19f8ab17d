"""Kept draws. Every comparison of two runs by `tools.numbers` covers them too, as after a kill."""

import os
import pickle
import shutil

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import InputError, PdeinvWarning, likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.runs.folder import spare_inputs
from pdeinv.runs.schedule import NextRound, Schedule
from pdeinv.samplers import HMC, PCN, Auto
from tests.runs.tools import SENSORS, assert_identical, contents, darcy, toy

RECORD = 16 + 8 * (1 + 3 + 3)  # of the toy: its labels, noise level, predictions and white noise


def sample(posterior, sampler=None, **settings):
    settings = {"warmup": 5, "draws": 50, "seed": 1, "progress": False, **settings}
    return pdeinv.sample(posterior, sampler or PCN(), **settings)


def resume(folder, posterior=None, **options):
    return pdeinv.resume(folder, posterior or toy(), progress=False, **options)


@pytest.fixture(autouse=True)
def without_outputs(monkeypatch):
    """They take most of a tiny run's time."""
    monkeypatch.setattr("pdeinv.runs.store.write_outputs", lambda run, folder: None)
    monkeypatch.setattr("os.fsync", int)


@pytest.fixture
def stored(tmp_path):
    """Two chains, each of which keeps its 4th, 8th, ..., 48th draw."""
    return sample(toy(), chains=2, keep_draws=20, out=tmp_path / "run")


def assert_traces_follow(run, places):
    kept = run.kept
    for place in places:
        draw, at = run.draw(place), (kept.chain[place], kept.draw[place])
        assert draw.theta == {name: run.traces[name][at] for name in run.hyperparameters}
        probes = draw.fields["latent"].at(run.probes)
        np.testing.assert_allclose(probes, run.traces["probe"][at], rtol=1e-12, atol=1e-12)
        misfit = run.posterior.misfit(kept.white_noise(place), draw.theta)
        assert misfit == pytest.approx(run.traces["misfit"][at], rel=1e-9)
        assert run.posterior.likelihood.evaluate(draw.predicted, draw.theta) == pytest.approx(
            misfit
        )


@pytest.mark.parametrize(
    ("draws", "thin", "stride"), [(1, 1, 1), (15, 1, 1), (16, 1, 2), (63, 2, 4), (64, 1, 8)]
)
def test_they_are_evenly_spaced_and_belong_to_the_traces(draws, thin, stride):
    run = sample(toy(), draws=draws, thin=thin, chains=2, keep_draws=20)
    own = list(range(stride - 1, draws, stride))
    assert run.kept.draw.tolist() == 2 * own and run.kept.chains == 2
    assert run.kept.chain.tolist() == [0] * len(own) + [1] * len(own)
    assert_traces_follow(run, range(len(run.kept)))


def pumped():
    """A skin so vague that the sampler ties it to the transmissivity at its well."""
    mesh = pdeinv.rectangle((4, 4))
    skin = pdeinv.Hyperparameter("skin", stats.norm(0, 3))
    wells, readings = {"A": (0.4, 0.45, 1e-3), "B": (0.7, 0.6)}, [("t", "A", 1.0), ("t", "B", 1.0)]
    flow = models.PumpingTests(mesh, wells, {"t": {"A": 1.0}}, readings, storativity=0.1, skin=skin)
    assert flow.ties(np.ones(mesh.cell_count)).parameters == [skin]
    return pdeinv.Posterior(
        priors.Exp(priors.Matern(mesh, tau=5.0)), likelihoods.Gaussian(flow, [1.0, 0.1], sd=0.1)
    )


@pytest.mark.parametrize(
    ("build", "sampler"),
    [
        (lambda: darcy(cells=4, hyper=True), HMC(leapfrog_steps=2, preconditioner="laplace")),
        (lambda: darcy(cells=4, hyper=True, level_set=True), Auto()),
        (lambda: darcy(cells=8, hyper=True), PCN(delayed_acceptance=True)),
        (pumped, HMC(leapfrog_steps=2, preconditioner="laplace")),
    ],
    ids=["absorbed", "level set", "delayed acceptance", "tied"],
)
def test_any_sampler_keeps_them_at_no_solve(build, sampler):
    posterior, settings = build(), {"warmup": 3, "draws": 4}
    run = sample(posterior, sampler, **settings)
    assert run.solves == sample(posterior, sampler, keep_draws=0, **settings).solves
    assert len(run.kept.white_noise(0)) == posterior.noise.size
    assert_traces_follow(run, [0, 3])


def test_a_draw_gives_its_state():
    run = sample(darcy(cells=4), draws=2)
    draw = run.draw(-1)
    np.testing.assert_allclose(draw.state.at(SENSORS), draw.predicted)
    assert draw.index == 1 and draw.fields.keys() == run.fields.keys()
    with pytest.raises(InputError, match="places 0 to 1, not 2"):
        run.draw(2)
    with pytest.raises(InputError, match="Function gives no state"):
        _ = sample(toy(), draws=1).draw(0).state


@pytest.mark.parametrize("ground", ["mean", "sink"])
def test_the_potential_in_eit_is_a_straight_line_along_a_bar(ground):
    """A current of 2 through a width of 1 and a conductivity of 4 gives a slope of ½."""
    mesh = pdeinv.rectangle((3, 3))
    ends = {"electrodes": ["left", "right"], "injections": [[2.0, -1.0], [-2.0, 1.0]]}
    bar = models.EIT(mesh, measurements="electrodes", impedance=0.1, ground=ground, **ends)
    x, sink = mesh.nodes.points[:, 0], ground == "sink"
    exact = [0.5 * (0.5 - x) + sink * (0.25 + 0.2), 0.25 * (x - 0.5) + sink * (0.125 + 0.1)]
    np.testing.assert_allclose(bar.state(np.full(18, 4.0)).values.T, exact, atol=1e-10)


def test_an_extended_run_keeps_what_an_unbroken_one_does(stored):
    longer = resume(stored.folder, draws=130)
    assert_identical(longer, sample(toy(), chains=2, keep_draws=20, draws=130))
    files = {path.name: path.stat().st_size for path in stored.folder.glob("chains/1/draws_*")}
    counts = {4: 4, 5: 2, 6: 1, 7: 1}  # 16, 48, 80 and 112; 32 and 96; 64; 128
    assert files == {f"draws_{level}.bin": count * RECORD for level, count in counts.items()}
    with pytest.raises(InputError, match="extended, replaced or moved since, load it again"):
        stored.kept.white_noise(0)


@pytest.mark.filterwarnings("error")
def test_a_kill_long_after_the_checkpoint_leaves_fewer_until_the_run_is_resumed(stored):
    checkpoints = {file: file.read_bytes() for file in stored.folder.glob("chains/*/*.npz")}
    resume(stored.folder, draws=70)
    for file, content in checkpoints.items():
        file.write_bytes(content)
    assert pdeinv.load(stored.folder).kept.draw.tolist() == 2 * [7, 15, 23, 31, 39, 47]
    assert_identical(resume(stored.folder), sample(toy(), chains=2, keep_draws=20, draws=70))


def test_a_new_warm_up_discards_them(tmp_path, monkeypatch):
    decisions = iter([NextRound.WARMUP, NextRound.END])
    monkeypatch.setattr(Schedule, "judge", lambda self, run: next(decisions))
    monkeypatch.setattr(PCN, "usual_draws", 100)
    monkeypatch.setattr(PCN, "usual_warmup", 5)
    run = sample(toy(), draws="auto", chains=1, out=tmp_path, checkpoint_seconds=0)
    assert run.settings["warmup"] > 15 and run.kept.draw.tolist() == list(range(10))
    assert_traces_follow(run, range(10))


def test_the_budget_holds_and_says_so(tmp_path):
    with pytest.warns(PdeinvWarning, match="at most 10 draws are kept"):
        run = sample(toy(), chains=2, keep_megabytes=11 * RECORD / 1e6, out=tmp_path, draws=47)
    assert len(run.kept) == 10
    assert sum(path.stat().st_size for path in tmp_path.glob("chains/*/draws_*")) == 10 * RECORD
    with pytest.warns(PdeinvWarning, match="none is kept"):
        run = sample(toy(), keep_megabytes=1e-6)
    with pytest.raises(InputError, match="fits in keep_megabytes"):
        run.draw(0)
    with pytest.raises(InputError, match="keep_draws = 0"):
        sample(toy(), keep_draws=0).draw(0)


@pytest.mark.parametrize("bad", [{"keep_draws": -1}, {"keep_draws": 0.5}, {"keep_megabytes": 0}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        sample(toy(), **bad)


def flip(file, offset):
    content = bytearray(file.read_bytes())
    content[offset] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda chain: flip(chain / "draws_5.bin", 20), [32]),
        (lambda chain: os.truncate(chain / "draws_3.bin", 3 * RECORD - 1), [40]),
        (lambda chain: (chain / "draws_2.bin").unlink(), range(4, 50, 8)),
        (lambda chain: shutil.copy(chain / "draws_5.bin", chain / "draws_4.bin"), [16, 48]),
    ],
)
def test_damage_costs_only_the_draws_that_it_hits(stored, damage, lost):
    damage(stored.folder / "chains/1")
    left = [number - 1 for number in range(4, 50, 4) if number not in lost]
    with pytest.warns(PdeinvWarning, match=f"{2 * len(left)} of the 24 kept draws are left"):
        run = pdeinv.load(stored.folder, toy())
    assert run.kept.draw.tolist() == 2 * left
    assert_traces_follow(run, range(len(run.kept)))
    with pytest.warns(PdeinvWarning, match="of the 26 kept draws"):
        assert resume(stored.folder, draws=52).kept.draw.tolist() == 2 * [*left, 51]


def test_damaged_noise_shows_when_it_is_needed_and_a_lost_chain_costs_no_other(stored):
    flip(stored.folder / "chains/0/draws_5.bin", -1)
    assert len(pdeinv.load(stored.folder).kept) == 24
    with pytest.warns(PdeinvWarning, match="Only 22 of the 24"):
        assert 31 not in pdeinv.load(stored.folder, toy()).kept.draw
    for file in stored.folder.glob("chains/0/draws_*"):
        file.unlink()
    with pytest.warns(PdeinvWarning, match="12 of the 24"):
        assert pdeinv.load(stored.folder).to_arviz().log_likelihood["chain"].values == [1]


def test_a_loaded_run_takes_only_its_own_posterior(stored):
    for run in (pdeinv.load(stored.folder), pickle.loads(pickle.dumps(stored))):
        np.testing.assert_array_equal(run.kept.white_noise(5), stored.kept.white_noise(5))
        with pytest.raises(InputError, match=r"pdeinv\.load\(folder, posterior\)"):
            run.draw(0)
    noise = pdeinv.Hyperparameter("noise", LogNormal(0.7, 0.3))

    def other(size, data):
        likelihood = likelihoods.Gaussian(lambda u: u[:3], data, sd=noise)
        return pdeinv.Posterior(priors.Normal(size), likelihood)

    for posterior, cause in [
        (toy(hyper=False), "hyperparameters"),
        (toy(lambda u: 1.001 * u), "predictions differ"),
        (other(4, [0.5, -0.3, 0.1]), "3 entries, not 4"),
        (other(3, [0.5, -0.3, 2.1]), "the data or their errors differ"),
    ]:
        with pytest.raises(InputError, match=f"not the posterior that the run sampled.*{cause}"):
            pdeinv.load(stored.folder, posterior)


def test_a_new_quantity_is_refused_with_the_remedy(stored):
    before = contents(stored.folder)
    with pytest.raises(InputError, match=r"no quantity 'later'.*pdeinv\.predict"):
        resume(stored.folder, draws=99, quantities={"later": np.sum})
    assert contents(stored.folder) == before


def test_they_and_refits_are_protected_until_force_removes_them(stored):
    folder = stored.folder
    refit = sample(toy(), draws=1, out=folder / "validation/well/B2").folder
    for file in (folder / "chains/0/draws_2.bin", refit / "run.json"):
        with pytest.raises(InputError, match="part of the run"):
            spare_inputs(folder, file)
    (folder / "validation/mine.csv").touch()
    sample(toy(), keep_draws=0, out=folder, force=True)
    assert not list(folder.rglob("draws_*"))
    assert [path.name for path in (folder / "validation").iterdir()] == ["mine.csv"]


def test_arviz_cross_validates_a_run_with_a_missing_datum():
    """Twelve readings of one normal unknown: leaving one out has a closed form."""
    from arviz_stats import loo

    data = np.insert(np.linspace(-0.5, 1.5, 12), 2, np.nan)
    likelihood = likelihoods.Gaussian(lambda u: np.repeat(u, 13), data, sd=1.0)
    posterior = pdeinv.Posterior(priors.Normal(1), likelihood)
    run = sample(posterior, PCN(step_size=0.6), warmup=20, draws=1000, chains=2, keep_draws=500)
    tree, present = run.to_arviz(), np.delete(data, 2)
    for group in (tree.log_likelihood, tree.posterior_predictive):
        assert group["data_dim_0"].values.tolist() == [0, 1, *range(3, 13)]
    np.testing.assert_array_equal(tree.observed_data["data"], data)
    assert tree.log_likelihood["draw"].values.tolist() == list(range(3, 1000, 4))
    errors, variance = present - (present.sum() - present) / 12, 1 + 1 / 12
    exact = -(errors**2 / variance + np.log(2 * np.pi * variance)) / 2
    # The largest Monte Carlo error is about 1.1 × 0.28 / √300, for an ESS of 300.
    np.testing.assert_allclose(loo(tree, pointwise=True).elpd_i, exact, atol=4 * 0.018)
