"""Cross-validation against the closed forms of a linear-Gaussian problem."""

import signal

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from tests.mpi import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore:The run has not converged")

# Sensors A to E are read twice, and all see the first two unknowns. Only F sees the third, sharply.
NAMES = np.array(list("AABBCCDDEEFF"))
RNG = np.random.default_rng(5)
MATRIX = np.column_stack([RNG.normal(size=(12, 2)), 30.0 * (NAMES == "F")])
MATRIX[:, :2] /= np.linalg.norm(MATRIX[:, :2], axis=1, keepdims=True)
DRIFT = 0.7 * np.ones((12, 1))
NOISE = np.eye(12) + DRIFT @ DRIFT.T
DATA = RNG.multivariate_normal(np.zeros(12), MATRIX @ MATRIX.T + NOISE)
SAMPLER = samplers.PCN(preconditioner="laplace")


def posterior(sd=1.0, data=DATA, comm=None):
    errors = {"sd": sd, "nuisance": DRIFT, "names": NAMES}
    likelihood = likelihoods.Gaussian(models.Linear(MATRIX), data, **errors)
    return pdeinv.Posterior(priors.Normal(size=3, comm=comm), likelihood)


def sampled(draws=500, **options):
    settings = {"chains": 2, "warmup": 100, "seed": 1, "progress": False}
    out = options.pop("out", None)
    return pdeinv.sample(posterior(**options), SAMPLER, draws=draws, out=out, **settings)


def exact(out, sd=1.0):
    """The normal distribution of the data `out`, given the others."""
    whole, rest = MATRIX @ MATRIX.T + NOISE + (sd**2 - 1) * np.eye(12), ~out
    gain = whole[np.ix_(out, rest)] @ np.linalg.inv(whole[np.ix_(rest, rest)])
    covariance = whole[np.ix_(out, out)] - gain @ whole[np.ix_(rest, out)]
    return stats.multivariate_normal(gain @ DATA[rest], covariance)


def check(found, name, places):
    law, row = exact(places), list(found.groups["name"]).index(name)
    error = found.groups["log_density_error"][row]
    assert 0 < error < 0.3
    assert abs(found.groups["log_density"][row] - law.logpdf(DATA[places])) < 4 * error
    sd, own = np.sqrt(law.cov.diagonal()), found.table["group"] == name
    for key, expected in {"mean": 0, "q05": -1.645, "q95": 1.645}.items():
        assert np.abs((found.table[key][own] - law.mean) / sd - expected).max() < 0.35
    assert found.table["sd_measured"][own] == pytest.approx(sd, rel=0.15)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sampled(out=tmp_path_factory.mktemp("validated") / "run")


def test_weighted_draws_give_the_closed_forms_and_own_up_where_they_cannot(run):
    found = pdeinv.validate(sampled())
    assert found.groups["method"].tolist() == [*["psis"] * 5, "unreliable"]
    for name in "ABCDE":
        check(found, name, name == NAMES)
    assert not found.reliable
    assert "1 of the 6 sensors" in found.warnings[0]
    assert ": F. So" in found.warnings[0]
    alone = pdeinv.validate(run, "datum")
    for place in range(10):
        check(alone, f"datum {place + 1}", np.arange(12) == place)


def test_a_refit_gives_the_closed_form_and_is_kept(run):
    cut = pdeinv.validate(run, refit=True, max_seconds=1e-9, progress=False)
    assert not cut.reliable
    found = pdeinv.validate(run, refit=True, progress=False)
    assert found.reliable
    assert found.groups["method"][-1] == "refit"
    check(found, "F", NAMES == "F")
    assert pdeinv.validate(run.folder).log_density == found.log_density  # with no posterior
    errors = DATA - found.table["mean"]
    inside = (found.table["q05"] <= DATA) & (found.table["q95"] >= DATA)
    score = found.scores["all data"]
    assert (score.rms_error, score.coverage) == pytest.approx(
        (np.sqrt(np.mean(errors**2)), inside.mean())
    )


def test_a_density_that_no_draw_bridges_is_unknown_and_ranks_nothing():
    """F's readings lie 20 of their prior's standard deviations off."""
    far = pdeinv.sample(
        posterior(data=DATA + 600 * (NAMES == "F")), samplers.Laplace(), seed=1, progress=False
    )
    with pytest.warns(pdeinv.PdeinvWarning, match="approximate"):
        found = pdeinv.validate(far, np.where(NAMES == "F", NAMES, None), refit=True)
    assert found.groups["method"].tolist() == ["refit"] and not found.reliable
    assert found.table["sd_measured"] == pytest.approx(30, rel=0.1)
    assert "density: unknown" in str(found) and "density of F is unknown" in found.warnings[0]
    assert "cannot be ranked" in str(pdeinv.compare({"a": found, "b": found}))


def test_a_signal_in_a_refit_says_how_to_go_on(tmp_path, monkeypatch):
    short, linearize = sampled(30, out=tmp_path / "run"), models.Linear.linearize

    def interrupted(*arguments):
        if callable(signal.getsignal(signal.SIGUSR1)):  # the chains have begun
            monkeypatch.undo()
            signal.raise_signal(signal.SIGUSR1)
        return linearize(*arguments)

    monkeypatch.setattr(models.Linear, "linearize", interrupted)
    with pytest.raises(pdeinv.RunInterruptedError, match="--refit again"):
        pdeinv.validate(short, refit=["F"], progress=False)


def test_a_first_look_is_weighted_to_the_posterior_of_a_nonlinear_model():
    """The Gaussian's draws reach up the steep flanks of sinh, where the posterior has none."""
    data, grid = np.linspace(-4, 4.5, 12), np.linspace(-4, 4, 2000)
    model = models.Function(
        lambda u: np.full(12, np.sinh(3 * u[0])), adjoint=lambda u, w: 3 * np.cosh(3 * u) * w.sum()
    )
    curved = pdeinv.Posterior(priors.Normal(1), likelihoods.Gaussian(model, data, sd=4))
    with pytest.warns(pdeinv.PdeinvWarning, match="approximate"):
        found = pdeinv.validate(pdeinv.sample(curved, samplers.Laplace(), seed=1, progress=False))
    each = stats.norm(np.sinh(3 * grid), 4).logpdf(data[:, None])
    without = softmax(stats.norm.logpdf(grid) + each.sum(axis=0) - each, axis=1)
    gaps = found.groups["log_density"] - np.log((without * np.exp(each)).sum(axis=1))
    assert found.reliable and found.groups["log_density_error"].max() < 0.03
    assert (np.abs(gaps) < 4 * found.groups["log_density_error"]).all()
    # The left-out mean has a standard error of about 0.04.
    assert found.table["mean"] == pytest.approx(without @ np.sinh(3 * grid), abs=0.16)


def test_arviz_agrees(run):
    arviz = pytest.importorskip("arviz")
    theirs = arviz.loo(run.to_arviz(), pointwise=True, reff=1.0).elpd_i.to_numpy()
    assert pdeinv.validate(run, "datum").groups["log_density"] == pytest.approx(theirs, abs=0.02)


def test_a_wrong_sensor_is_the_worst_and_narrow_intervals_are_named():
    found = pdeinv.validate(sampled(100, data=DATA + 8 * (NAMES == "C")))
    assert found.sensors["name"][0] == "C"
    assert any("too sure" in text for text in pdeinv.validate(sampled(100, sd=0.05)).warnings)


def test_runs_are_ranked_by_the_closed_form(run):
    kept = np.where(NAMES == "F", None, NAMES)
    found = {"right": pdeinv.validate(run, kept), "vague": pdeinv.validate(sampled(sd=20.0), kept)}
    ranking = pdeinv.compare(found)
    gaps = [
        exact(n == NAMES, 20.0).logpdf(DATA[n == NAMES])
        - exact(n == NAMES).logpdf(DATA[n == NAMES])
        for n in "ABCDE"
    ]
    assert ranking.best == "right"
    assert ranking.table["difference"][1] == pytest.approx(sum(gaps), abs=0.3)
    assert ranking.table["difference_error"][1] == pytest.approx(
        np.sqrt(5) * np.std(gaps, ddof=1), rel=0.1
    )
    assert pdeinv.compare({"a": found["right"], "b": found["right"]}).best is None
    with pytest.raises(pdeinv.InputError, match="their data differ in A"):
        pdeinv.compare({**found, "other": pdeinv.validate(sampled(50, data=DATA + 1), kept)})
    with pytest.raises(pdeinv.InputError, match="only one has F"):
        pdeinv.compare({**found, "other": pdeinv.validate(run)})


def test_refusals(run):
    for options, message in [
        ({"by": "test"}, "Unknown way to group the data 'test'"),
        ({"by": [1, 2]}, "a label for each of the 12 data"),
        ({"by": np.ones(12)}, "only one group"),
        ({"refit": ["G"]}, "Unknown sensor 'G'"),
    ]:
        with pytest.raises(pdeinv.InputError, match=message):
            pdeinv.validate(run, **options)
    with pytest.raises(pdeinv.InputError, match="part of the run"):
        pdeinv.validate(run).write(run.folder / "setup.npz")
    own = pdeinv.Posterior(priors.Normal(size=2), likelihoods.Probit(np.asarray, [0, 1]))
    with pytest.raises(pdeinv.InputError, match="cannot tell the errors"):
        pdeinv.validate(pdeinv.sample(own, samplers.PCN(), draws=50, seed=1, progress=False))


def refitted_on_ranks():
    alone = sampled(comm=pdeinv.split_ranks(2))
    return pdeinv.validate(alone, refit=True, progress=False).groups["log_density"].tolist()


def test_ranks_do_not_matter(run):
    expected = pdeinv.validate(run, refit=True, progress=False).groups["log_density"]
    assert on_ranks(2, refitted_on_ranks) == pytest.approx(expected)
