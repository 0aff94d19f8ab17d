import numpy as np
import pytest
from scipy import stats
from scipy.special import exp1

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.hyperparameters import LogNormal
from tests.mpi import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
SHORT = {"warmup": 0, "chains": 1, "seed": 1, "progress": False}
POINTS = [[0.3, 0.3], [0.7, 0.6]]


def predict(*arguments, **options):
    return pdeinv.predict(*arguments, progress=False, **options)


def test_a_linear_gaussian_forecast_matches_the_closed_form():
    seen, asked = np.array([[1.0, 1, 0], [0, 1, -1]]), np.array([[1.0, 0, 2], [1, 1, 0]])
    data, sd, level = np.array([1.0, -0.5]), 0.8, [0.5, 1.2]
    likelihood = likelihoods.Gaussian(models.Linear(seen), data, sd=sd)
    posterior = pdeinv.Posterior(priors.Normal(3), likelihood)
    run = pdeinv.sample(posterior, samplers.PCN(), draws=2000, **SHORT | {"warmup": 100})
    noisy = likelihoods.Gaussian(models.Linear(asked), [0, 0], sd=[0.5, 2])
    found = predict(run, noisy, threshold=level)

    covariance = np.linalg.inv(np.eye(3) + seen.T @ seen / sd**2)
    mean = asked @ covariance @ seen.T @ data / sd**2
    exact = stats.norm(mean, np.sqrt(np.diag(asked @ covariance @ asked.T)))
    assert (np.abs(found.mean - mean) < 4 * found.mcse).all()
    assert (found.mcse < 0.1 * exact.std()).all()
    assert (np.abs(found.sd - exact.std()) < 4 * found.mcse / np.sqrt(2)).all()
    for share, quantile in (0.05, found.q05), (0.5, found.q50), (0.95, found.q95):
        assert (np.abs(quantile - exact.ppf(share)) < 4 * 2.1 * found.mcse).all()
    assert (np.abs(found.p_exceed - exact.sf(level)) < 4 * 0.5 * found.mcse / found.sd).all()
    assert found.sd_measured == pytest.approx(np.hypot(found.sd, [0.5, 2]))
    assert predict(run, lambda u: asked @ u).draws == pytest.approx(found.draws)


def steady_run():
    mesh = pdeinv.rectangle((8, 8))
    today = models.Darcy(mesh, POINTS, wells=[[0.5, 0.5, -1.0]])
    sd = pdeinv.Hyperparameter("noise", LogNormal(0.02, 0.3))
    likelihood = likelihoods.StudentT(today, [-0.1, -0.12], sd=sd, dof=6)
    posterior = pdeinv.Posterior(priors.Exp(priors.Matern(mesh, tau=5.0)), likelihood)
    return pdeinv.sample(posterior, samplers.PCN(), draws=30, **SHORT)


@pytest.fixture(scope="module")
def run():
    return steady_run()


def test_twice_the_pumping_gives_twice_the_heads(run, monkeypatch):
    today = run.posterior.model
    later = today.replace(wells=[[0.5, 0.5, -2.0]])
    forecast = predict(run, later, maps=True, threshold=-0.2)
    states = 2 * np.array([run.draw(i).state.whole() for i in range(len(run.kept))])
    assert forecast.maps["head_mean"] == pytest.approx(states.mean(axis=0))
    assert forecast.maps["head_sd"] == pytest.approx(states.std(axis=0, ddof=1))
    assert forecast.maps["head_p_exceed"] == pytest.approx((states > -0.2).mean(axis=0))

    monkeypatch.setattr(today, "evaluate", None)  # the run's own data take no solve
    now = predict(run)
    assert forecast.draws == pytest.approx(2 * now.draws, rel=1e-12)
    assert list(now.table) == ["x", "y", "mean", "sd", "q05", "q50", "q95", "sd_measured"]
    noise = np.mean(run.kept.theta["noise"] ** 2) * stats.t(6).var()
    assert forecast.sd_measured == pytest.approx(np.sqrt(forecast.sd**2 + noise))


def test_failed_solves_are_counted(run):
    means = predict(run, np.mean).draws[:, 0]

    def fragile(field):
        if field.mean() > np.median(means):
            raise pdeinv.SolveError("It ran dry.")
        return field.mean()

    with pytest.warns(pdeinv.PdeinvWarning, match=r"failed for \d+ of the 30 draws.*It ran dry"):
        found = predict(run, fragile)
    assert np.array_equal(np.isnan(found.draws[:, 0]), means > np.median(means))
    assert found.failed == np.count_nonzero(means > np.median(means)) > 0
    assert found.mean == pytest.approx(means[means <= np.median(means)].mean())
    with pytest.raises(pdeinv.SolveError, match="all 30 draws"):
        predict(run, lambda field: np.nan)
    with pytest.raises(pdeinv.InputError, match="no problem file"):
        predict(run, {"model.source": 1.0})


def test_a_state_of_ones_own_is_mapped(run):
    from pdeinv.parallel.backend import dolfinx

    class Plane:
        space = run.posterior.model.space

        def evaluate(self, values, theta):
            return np.ones(1)

        def state(self, values, theta):
            function = dolfinx.fem.Function(self.space.mesh.lagrange(2))
            function.interpolate(lambda x: x[0] + 2 * x[1])
            return function

    found = predict(run, Plane(), maps=True, draws=2).maps["state_mean"]
    assert found == pytest.approx(run.mesh.points @ [1, 2])


def new_well():
    """In an aquifer that is known to be uniform, from a well that is no node of the mesh."""
    wells = {"A": (0.0, 0.0, 0.1), "B": (30.0, 20.0)}
    mesh = pdeinv.around_sensors(wells, cell_size=6.0, reach=500.0)
    model = models.PumpingTests(mesh, wells, {"t": {"A": 1}}, [("t", "B", 0.1)], storativity=1e-3)
    prior = priors.Exp(priors.Zones(mesh, grid=[1, 1], mean=np.log(100), sigma=1e-9))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, [0.0], sd=1.0))
    run = pdeinv.sample(posterior, samplers.PCN(), draws=2, **SHORT)
    later = model.replace(
        wells=wells | {"N": (13.7, 8.2, 0.2), "far": (300.0, 0.0)},
        tests={"u": {"N": [(0.0, 400.0), (0.1, 0.0)]}, "v": {"N": 800.0}},
        readings=[("u", "N", 0.1), ("u", "far", 0.12), ("u", "B", 0.05), ("v", "B", 0.05)],
    )
    last, late = predict(run, later, maps=True), predict(run, later, time=50.0)
    return run.mesh.points, last.mean, last.maps, last.warnings, late.warnings


def test_a_new_well_and_its_maps_follow_theis():
    points, rows, maps, warnings, late = new_well()

    def theis(distance, time):
        return 400 / (4 * np.pi * 100) * exp1(distance**2 * 1e-3 / (4 * 100 * time))

    to_b = np.hypot(30 - 13.7, 20 - 8.2)
    assert rows[[0, 2]] == pytest.approx([theis(0.2, 0.1), theis(to_b, 0.05)], rel=0.01)
    distances = np.linalg.norm(points - [13.7, 8.2], axis=1)
    r = distances[ring := (distances > 12) & (distances < 60)]
    assert maps["drawdown_mean_u"][ring] == pytest.approx(theis(r, 0.12) - theis(r, 0.02), rel=0.02)
    assert maps["drawdown_mean_v"][ring] == pytest.approx(2 * theis(r, 0.05), rel=0.02)
    assert "coarse padding: 'far' at (300, 0)." in " ".join(warnings)
    assert "cone of depression" in " ".join(late) and "cone" not in " ".join(warnings)

    shared = on_ranks(2, new_well)  # on a mesh that is split, and so with PETSc
    assert shared[1] == pytest.approx(rows, rel=1e-6)
    assert shared[2]["drawdown_mean_u"] == pytest.approx(maps["drawdown_mean_u"], abs=1e-7)
