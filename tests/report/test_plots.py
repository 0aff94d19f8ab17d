import copy

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pdeinv
from pdeinv import models, plots, priors
from tests.mpi import on_ranks


def pixels(ax):
    """The coordinates and values of a map's pixels, with NaN where there is none."""
    image = ax.images[0]
    values = image.get_array().filled(np.nan)
    left, right, bottom, top = image.get_extent()
    assert image.origin == "lower"
    x = left + (np.arange(values.shape[1]) + 0.5) / values.shape[1] * (right - left)
    y = bottom + (np.arange(values.shape[0]) + 0.5) / values.shape[0] * (top - bottom)
    return *np.meshgrid(x, y), values


def labelled(artists, label):
    (found,) = [artist for artist in artists if artist.get_label() == label]
    return found


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_map_has_each_value_in_its_place_far_from_the_origin(ax, cell_type):
    corner = np.array([512_000.0, 5_403_000.0])
    mesh = pdeinv.rectangle((5, 3), corner, corner + np.array([900, 400]), cell_type=cell_type)
    plots.field(pdeinv.Field(mesh.nodes, (mesh.nodes.points - corner) @ [1, -3]), ax=ax)
    x, y, values = pixels(ax)
    np.testing.assert_allclose(values, (x - corner[0]) - 3 * (y - corner[1]), atol=1e-5)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("plane", "expected"),
    [
        ("z", lambda x, y: x + 10 * y + 150),
        (("y", 0.3), lambda x, z: x + 3 + 100 * z),
        (("x", 1.0), lambda y, z: 1 + 10 * y + 100 * z),
    ],
)
def test_slices(ax, cell_type, plane, expected):
    mesh = pdeinv.box((2, 3, 2), upper=(1, 2, 3), cell_type=cell_type)
    plots.field(pdeinv.Field(mesh.nodes, mesh.nodes.points @ [1, 10, 100]), plane=plane, ax=ax)
    across, up, values = pixels(ax)
    np.testing.assert_allclose(values, expected(across, up), atol=1e-5)


def test_a_field_keeps_to_the_models_domain_and_shows_its_electrodes(ax):
    square, model = (
        pdeinv.rectangle((6, 6), (-2, -2), (2, 2)),
        models.EIT(pdeinv.disc(electrodes=8)),
    )
    plots.field(pdeinv.Field(square.nodes, square.nodes.points[:, 0]), model=model, ax=ax)
    x, y, values = pixels(ax)
    radius = np.hypot(x, y)
    assert np.isnan(values[radius > 1]).all()
    np.testing.assert_allclose(values[radius < 0.98], x[radius < 0.98], atol=1e-9)
    assert ax.images[0].norm.vmax == pytest.approx(1, abs=0.01)
    assert [text.get_text() for text in ax.texts] == list("12345678")
    np.testing.assert_allclose([text.get_position() for text in ax.texts], model.electrodes)


def test_class_pictures_agree_with_the_runs_probabilities(runs):
    run = runs("rocks")
    summary, centres = run.fields["coefficient"], run.mesh.points[run.mesh.cells].mean(axis=1)

    def in_cells(statistic, **options):
        values = pixels(plots.field(run, statistic, ax=Figure().add_subplot(), **options))[2]
        column, row = (centres / [2, 1] * values.shape[::-1]).astype(int).T
        return values[row, column]

    np.testing.assert_allclose(in_cells("probability", index=2), summary.probability[:, 2])
    np.testing.assert_allclose(in_cells("uncertainty"), 1 - summary.probability.max(axis=1))
    # The classes are 0 to 3, out of order, so a class's place on the colour bar is its value.
    assert (in_cells("estimate") == summary.classes[summary.probability.argmax(axis=1)]).all()
    assert (in_cells("truth") == summary.truth).all()


def test_a_curve_has_its_band_and_truth(runs, ax):
    latent = runs("line").fields["latent"]
    plots.field(runs("line"), name="latent", ax=ax)
    np.testing.assert_allclose(labelled(ax.lines, "mean").get_ydata(), latent.mean)
    np.testing.assert_allclose(labelled(ax.lines, "truth").get_ydata(), latent.truth)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((latent.mean + 2 * latent.sd).max())


def test_the_priors_curve_is_its_density(runs, ax):
    x, density = labelled(plots.marginal(runs("line"), "tau", ax=ax).lines, "prior").get_data()
    np.testing.assert_allclose(density, stats.lognorm(0.5, scale=10).pdf(x), rtol=0.01)


def test_a_wide_prior_is_a_density_of_the_logarithm(runs, ax):
    x, density = labelled(plots.marginal(runs("aquifer"), "noise", ax=ax).lines, "prior").get_data()
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(density, stats.norm(np.log(0.3), 1.5).pdf(np.log(x)), rtol=0.01)


def test_a_discrete_hyperparameter_has_a_bar_for_each_value(runs, ax):
    run = runs("meshless")
    values, masses = labelled(plots.marginal(run, "sigma", ax=ax).lines, "prior").get_data()
    assert list(values) == [1, 2, 3, 4]
    np.testing.assert_allclose(masses, 0.25, atol=0.02)
    shares = [np.mean(run.traces["sigma"] == value) for value in values]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], shares)


def test_a_long_trace_is_shortened_but_keeps_its_outlier(runs, ax):
    run = copy.copy(runs("line"))
    run.traces = {"tau": np.random.default_rng(0).normal(size=(2, 200_003))}
    run.traces["tau"][0, 123_457] = 9.0
    x, y = plots.trace(run, "tau", ax=ax).lines[0].get_data()
    assert len(x) < 4000
    assert (x[0], x[-1], y[x == 123_457]) == (-20, 200_002, 9.0)


def test_residuals_skip_missing_data_and_use_the_inferred_noise(runs, ax):
    run = runs("aquifer")
    numbers, values = plots.residuals(run, ax=ax).lines[-1].get_data()
    assert list(numbers) == [number for number in range(1, 26) if number != 4]
    expected = (run.data - run.predicted.mean) / np.median(run.traces["noise"])
    np.testing.assert_allclose(values, np.delete(expected, 3))


def test_a_name_with_dollars_is_not_a_formula(ax):
    draw = pdeinv.draw_prior(priors.Joint(**{r"$\oops$": priors.Normal(3)}))
    plots.field(draw, ax=ax).figure.draw_without_rendering()
    assert r"$\oops$" in ax.get_title()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: plots.field(run, "men"), "Did you mean 'mean'"),
        (lambda run: plots.field(run, name="coefficient"), "Unknown field"),
        (lambda run: plots.field(run, "probability"), "not a level set"),
        (lambda run: plots.field(run, "draw", index=99), "index must be below"),
        (lambda run: plots.field(run, limits=(1, 1)), "a lower and a higher"),
        (lambda run: plots.field(run, plane="xy"), "plane must be such as"),
        (lambda run: plots.field(run, plane=("z", 7)), "misses the mesh"),
        (lambda run: plots.field(run.mean), "a Run or a Field"),
        (lambda run: plots.trace(run, "probe"), r"such as 'probe\[0\]'"),
        (lambda run: plots.marginal(run, "tau"), "Unknown trace"),
        (lambda run: plots.residuals(run, "qq"), "Unknown kind"),
    ],
)
def test_refusals(runs, call, message):
    with pytest.raises(pdeinv.InputError, match=message):
        call(runs("bricks"))


def test_prior_draws_follow_the_hyperparameters_distribution():
    sigma = pdeinv.Hyperparameter("sigma", stats.gamma(3))
    prior = priors.KarhunenLoeve(pdeinv.interval(4), tau=1.0, sigma=sigma)
    draws = [pdeinv.draw_prior(prior, seed) for seed in range(300)]
    assert stats.kstest([d.theta["sigma"] for d in draws], stats.gamma(3).cdf).pvalue > 0.001
    given = pdeinv.draw_prior(prior, 0, {"sigma": 2.0})
    np.testing.assert_allclose(given.values, draws[0].values * 2 / draws[0].theta["sigma"])
    for theta, message in [({"sigm": 1}, "Did you mean"), ({"sigma": -1}, "outside")]:
        with pytest.raises(pdeinv.InputError, match=message):
            pdeinv.draw_prior(prior, 0, theta)


def test_a_chain_does_not_start_at_the_truth_of_its_own_seed():
    prior = priors.Normal(50)
    truth = pdeinv.draw_prior(prior, 1).values
    posterior = pdeinv.Posterior(prior, pdeinv.likelihoods.Gaussian(np.copy, truth, sd=1.0))
    kernel = pdeinv.samplers.PCN(step_size=1e-9)
    run = pdeinv.sample(posterior, kernel, draws=1, warmup=0, seed=1, progress=False)
    assert np.abs(run.mean - truth).max() > 1


def drawn_prior():
    tau = pdeinv.Hyperparameter("tau", stats.lognorm(0.5, scale=5))
    draw = pdeinv.draw_prior(priors.KarhunenLoeve(pdeinv.rectangle((7, 5)), tau=tau), 4)
    return pixels(plots.field(draw, ax=Figure().add_subplot()))[2]


def test_a_draw_looks_the_same_on_two_ranks():
    np.testing.assert_allclose(on_ranks(2, drawn_prior), drawn_prior(), atol=1e-10)
