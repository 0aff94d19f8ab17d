"""Several kinds of data in one posterior."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import Hyperparameter, InputError, likelihoods, models, priors

POINTS = [[0.3, 0.3], [0.7, 0.6], [0.2, 0.8]]


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.rectangle((4, 4))


def matern(mesh):
    return priors.Matern(mesh, length=0.7)


def unknown(name, median=1.0):
    return Hyperparameter(name, stats.lognorm(0.5, scale=median))


def test_a_linear_problem_has_its_closed_form_posterior():
    mesh, rng = pdeinv.interval(8), np.random.default_rng(0)
    prior, on_cells = priors.Matern(mesh, length=0.5), rng.normal(size=(4, 8))
    data, sd = rng.normal(size=6), np.array([0.5] * 4 + [0.1] * 2)
    kinds = {
        "means": likelihoods.Gaussian(models.Linear(on_cells, mesh.cells), data[:4], sd=0.5),
        "points": likelihoods.Gaussian(models.PointValues(mesh, [0.25, 0.75]), data[4:], sd=0.1),
    }
    run = pdeinv.sample(
        pdeinv.Posterior(prior, kinds),
        pdeinv.samplers.PCN(preconditioner="laplace"),
        draws=1000,
        warmup=100,
        chains=1,
        seed=1,
        progress=False,
    )
    root = np.column_stack([prior.evaluate(unit).whole() for unit in np.eye(9)])
    forward = np.vstack([on_cells @ (np.eye(9)[1:] + np.eye(9)[:-1]) / 2, np.eye(9)[[2, 6]]])
    covariance = np.linalg.inv(np.linalg.inv(root @ root.T) + forward.T / sd**2 @ forward)
    mean, spread = covariance @ forward.T @ (data / sd**2), covariance.diagonal() ** 0.5
    assert np.abs((run.mean - mean) / spread).max() < 0.15  # 4.7 standard errors
    assert run.sd == pytest.approx(spread, rel=0.1)
    assert run.data == pytest.approx(data) and run.noise_sd == pytest.approx(sd)
    assert run.fit_record.notes.kinds == {"means": [0, 4], "points": [4, 6]}


def three_kinds(mesh):
    prior = priors.Joint(
        transmissivity=priors.Exp(matern(mesh)), storativity=priors.Exp(matern(mesh))
    )
    wells, readings = {"P": (0.5, 0.5), "A": (0.3, 0.3)}, [("t", "A", t) for t in (0.1, 0.3, 1)]
    tests = models.PumpingTests(
        mesh, wells, {"t": {"P": 1.0}}, readings, storativity="field", resistance=unknown("c")
    )
    heads = models.Darcy(mesh, POINTS, source=unknown("source", 5.0))
    cores = models.PointValues(mesh.cells, POINTS[:2], log=True, field_name="storativity")
    return prior, {
        "cores": likelihoods.StudentT(cores, [0.1, np.nan], sd=unknown("sd")),
        "tests": likelihoods.Curves(tests, [0.02, 0.05, 0.1], sd=0.01, curve_sd=0.02),
        "heads": likelihoods.Gaussian(heads, [0.3, 0.3, 0.2], sd=0.05),
    }


def test_each_kind_reads_its_own_unknowns_and_has_exact_derivatives(mesh):
    prior, kinds = three_kinds(mesh)
    posterior = pdeinv.Posterior(prior, kinds)
    noise, theta = np.random.default_rng(0).normal(size=50), {"sd": 0.3, "c": 2.0, "source": 4.0}
    fields = prior.evaluate(noise).values
    inputs = {"cores": fields["storativity"], "tests": fields, "heads": fields["transmissivity"]}
    alone = [kinds[k].evaluate(kinds[k].model.evaluate(u, theta), theta) for k, u in inputs.items()]
    assert posterior.misfit(noise, theta) == pytest.approx(sum(alone))
    at_points = pdeinv.Field(mesh.cells, fields["storativity"]).at(POINTS[:2])
    assert posterior.evaluate(noise, theta).predicted[:2] == pytest.approx(np.log(at_points))

    extended = posterior.with_scores_in_noise()
    assert [h.name for h in extended.absorbed] == ["c", "source"]
    noise, change = np.random.default_rng(1).normal(size=(2, 52))
    point = extended.evaluate(noise, {"sd": 0.3}, derivatives=True)
    up, down = (extended.evaluate(noise + d * change, {"sd": 0.3}) for d in (1e-6, -1e-6))
    assert point.gradient @ change == pytest.approx((up.misfit - down.misfit) / 2e-6, rel=1e-5)
    assert point.jacobian(change) == pytest.approx((up.predicted - down.predicted) / 2e-6, rel=1e-4)

    model, notes = posterior.model_adapter, posterior.likelihood.data_notes
    values = pdeinv.fem.transfer.transfer(prior.space, model.space).apply(fields)
    assert model.summaries(values, theta) == kinds["tests"].model.summaries(fields, theta)
    heads = kinds["heads"].model.state(inputs["heads"], theta)
    assert model.state(values, theta).values == pytest.approx(heads.values)
    assert np.isnan(model.part.times).tolist() == [True] * 2 + [False] * 3 + [True] * 3
    assert model.part.data_names["name"] == [""] * 2 + ["A"] * 3 + [""] * 3
    assert notes.label(6, model.part.sensors) == "datum 2 of 'heads' at (0.7, 0.6)"
    assert notes.robust_kinds == ["cores"] and not notes.robust


def test_sums_lists_and_coarse_models():
    mesh = pdeinv.rectangle((8, 8))
    prior = priors.Exp(matern(mesh))
    heads = likelihoods.Gaussian(models.Darcy(mesh, POINTS, source=10.0), [0.5] * 3, sd=0.05)
    a, b = (likelihoods.Gaussian(models.PointValues(mesh, [x]), [1.5], sd=0.2) for x in POINTS[:2])
    assert list((heads + a + b).parts) == ["Darcy", "PointValues", "PointValues_2"]
    noise, posterior = np.random.default_rng(0).normal(size=81), pdeinv.Posterior(prior, [a, heads])
    alone = [pdeinv.Posterior(prior, part).evaluate(noise, {}) for part in (a, heads)]
    point = posterior.evaluate(noise, {})
    assert point.misfit == pytest.approx(sum(each.misfit for each in alone))
    assert point.coarse_predicted == pytest.approx(
        [*alone[0].predicted, *alone[1].coarse_predicted]
    )


def test_refusals(mesh):
    def measured(**options):
        return likelihoods.Gaussian(models.PointValues(mesh, POINTS, **options), [1] * 3, sd=1)

    one, two = matern(mesh), priors.Joint(a=matern(mesh), b=matern(mesh))
    twice = measured()
    for prior, parts, message in [
        (one, [], "at least one"),
        (one, [twice, twice], "count twice"),
        (one, [twice, 3.0], "float is not a likelihood"),
        (one, [twice, likelihoods.Function(np.sum)], "a model with a `size`"),
        (one, [measured(field_name="a"), measured(field_name="b")], "gives one field, but"),
        (two, [measured(field_name="a"), measured()], "name it in the model's field_name"),
        (two, [measured(field_name="c")], "needs 'c'"),
    ]:
        with pytest.raises(InputError, match=message):
            pdeinv.Posterior(prior, parts)
