"""Pumping tests against formulas, against time stepping in UFL, and on two ranks."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import exp1
from ufl import grad, inner

import pdeinv
from pdeinv import Hyperparameter, likelihoods, models, priors, samplers
from pdeinv.fem.lanes import LaneDiffusion
from pdeinv.fem.shifted import EachShift
from pdeinv.models.pumping.shifts import fit_shifts
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors

WELLS = {"PW": (0.0, 0.0, 0.1), "near": (4.0, 3.0), "P30": (30.0, 0.0), "P90": (-54.0, 72.0)}
DISTANCES = np.array([[0.1], [5.0], [30.0], [90.0]])
TIMES = np.geomspace(1e-4, 1.0, 17)
RATE, T, S = 800.0, 450.0, 2e-4


def curves(mesh, rate=RATE, wells=WELLS, times=TIMES, transmissivity=T, **options):
    readings = [("a", well, time) for well in wells for time in times]
    options = {"storativity": S, **options}
    model = models.PumpingTests(mesh, wells, {"a": {"PW": rate}}, readings, **options)
    return model.evaluate(np.full(mesh.cell_count, transmissivity)).reshape(len(wells), -1)


def theis(distances=DISTANCES, times=TIMES, rate=RATE):
    return rate / (4 * np.pi * T) * exp1(distances**2 * S / (4 * T * np.maximum(times, 1e-200)))


def gap(computed, exact):
    """The worst, as a share of each curve's largest drawdown."""
    return (np.abs(computed - exact).max(axis=-1) / np.abs(exact).max(axis=-1)).max()


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.around_sensors(WELLS)


@pytest.mark.parametrize("decades", [0, 1.3, 6])
def test_the_shifts_serve_every_mode(decades):
    times = 7.0 * np.logspace(0, decades, 50)[:, None]
    shifts, weights = fit_shifts(times.ravel())
    rates = np.geomspace(1e-14, 1e8, 500)
    exact = -np.expm1(-rates * times) / rates
    np.testing.assert_allclose(weights @ (1 / (shifts[:, None] + rates)), exact, rtol=0.006)


def test_theis_with_a_skin(mesh):
    loss = [[2.5 * RATE / (2 * np.pi * T)], [0], [0], [0]]
    computed = curves(mesh, skin=2.5) - loss
    assert gap(computed, theis()) < 0.005
    np.testing.assert_allclose(np.diff(computed[0]), np.diff(theis()[0]), rtol=0.03)  # no wiggle


def test_hantush_jacob(mesh):
    resistance = 60.0

    def leaky(r, t):
        def integrand(log):
            return np.exp(-np.exp(log) - r**2 / (4 * T * resistance) * np.exp(-log))

        return RATE / (4 * np.pi * T) * quad(integrand, np.log(r**2 * S / (4 * T * t)), 5)[0]

    exact = np.vectorize(leaky)(DISTANCES, TIMES)
    assert gap(curves(mesh, resistance=resistance), exact) < 0.005 < gap(theis(), exact)


def test_steps_injection_and_recovery(mesh):
    times = np.concatenate([[0.0], TIMES, 0.5 + TIMES])
    computed = curves(mesh, [(0.01, 300.0), (0.1, -500.0), (0.5, 0.0)], times=times)
    changes = {0.01: 300.0, 0.1: -800.0, 0.5: 500.0}
    exact = sum(theis(times=times - start, rate=step) for start, step in changes.items())
    assert gap(computed, exact) < 0.005


@pytest.mark.parametrize(("cells", "degree"), [(6, 1), (7, 2), (24, 2)])
def test_the_pumped_well_does_not_depend_on_the_mesh(cells, degree):
    coarse, early = pdeinv.rectangle((cells, cells), (-3e3, -3e3), (3e3, 3e3)), TIMES[:-4]
    assert gap(curves(coarse, times=early, degree=degree), theis(times=early)) < 0.003


@pytest.mark.parametrize(
    ("options", "sign"),
    [
        ({"fixed_head": "east"}, -1),
        ({"fixed_head": []}, 1),
        ({"rivers": {"east": 1e9}}, -1),
        ({"rivers": {"east": 1e-9}}, 1),
    ],
)
def test_a_straight_boundary_is_an_image_well(options, sign):
    mesh = pdeinv.around_sensors(
        WELLS, outline=[[120, -4e4], [120, 4e4], [-4e4, 4e4], [-4e4, -4e4]]
    )
    mesh.add_boundary("east", x=120.0)
    images = np.array([[np.hypot(240 - well[0], well[1])] for well in WELLS.values()])
    assert gap(curves(mesh, **options), theis() + sign * theis(images)) < 0.01


def test_a_closed_aquifer_falls_as_its_storage_empties():
    mesh = pdeinv.rectangle((4, 4), (-100, -100), (100, 100))
    drawdowns = curves(mesh, times=[1.0, 3.0], fixed_head=[])
    np.testing.assert_allclose(np.diff(drawdowns), 2 * RATE / (S * 200**2), rtol=0.004)


FIELD = {"A": (0.31, 0.36, 1e-3), "B": (0.72, 0.41, 2e-3), "C": (0.52, 0.83), "D": (0.1, 0.9)}
TESTS = {"one": {"A": 1.0}, "both": {"A": [(0.0, 0.5), (0.05, 0.0)], "B": -2.0}}


def fields(mesh):
    x, y = mesh.cells.points.T
    return {"transmissivity": np.exp(2 * np.sin(5 * x) * y), "storativity": 1 + np.cos(4 * y) / 2}


def test_a_varied_aquifer_against_time_stepping():
    mesh, marks = pdeinv.rectangle((12, 12)), np.array([0.0, 0.02, 0.05, 0.1, 0.3])

    def residual(s, v, transmissivity, storativity, previous, dt, dx, ds):
        stored = (storativity * (s - previous) / dt + s / 0.4) * v
        return (stored + transmissivity * inner(grad(s), grad(v))) * dx + 3 * s * v * ds("top")

    def stepped(steps):
        def both(t):
            return [[*FIELD["A"][:2], 0.5 * (t < 0.05 + 1e-9)], [*FIELD["B"][:2], -2.0]]

        return models.Variational(
            mesh,
            residual,
            [FIELD["C"], FIELD["D"]],
            unknown=dict.fromkeys(fields(mesh), mesh.cells),
            element=("Lagrange", 2),
            dirichlet={"right": 0.0},
            experiments=[{"point_sources": [[*FIELD["A"][:2], 1.0]]}, {"point_sources": both}],
            times=np.interp(np.arange(4 * steps + 1) / steps, range(5), marks),
            observe_times=marks[1:],
        ).evaluate(fields(mesh))

    readings = [(test, well, time) for test in TESTS for well in "CD" for time in marks[1:]]
    options = {"resistance": 0.4, "fixed_head": ["right"], "rivers": {"top": 3.0}}
    model = models.PumpingTests(mesh, FIELD, TESTS, readings, storativity="field", **options)
    extrapolated = (2 * stepped(20) - stepped(10)).reshape(2, 4, 2).transpose(0, 2, 1)
    assert gap(model.evaluate(fields(mesh)).reshape(2, 2, 4), extrapolated) < 0.005


def with_everything_unknown(solver="auto", tests=("one", "both"), storativity=None):
    mesh = pdeinv.rectangle((5, 4))
    positive = [Hyperparameter(name, stats.lognorm(0.5)) for name in ("S", "c", "bed")]
    readings = [(test, well, time) for test in tests for well in FIELD for time in (0.01, 0.2)]
    return models.PumpingTests(
        mesh,
        FIELD,
        TESTS,
        readings,
        storativity=storativity or positive[0],
        resistance=positive[1],
        rivers={"top": positive[2]},
        fixed_head="left",
        skin={"A": Hyperparameter("skin", stats.norm(1, 2)), "B": 0.5},
        solver=solver,
    )


def derivatives(solver, tests):
    model = with_everything_unknown(solver, tests, "field")
    at = fields(model.mesh)
    local = model.linearize(at, {"c": 0.7, "bed": 2.0})
    gradients = map(model.mesh.cells.whole, local.adjoint(local.value).values())
    slopes = map(local.slope, model.hyperparameters)
    summary = list(model.summaries(at).values())
    return [model.evaluate(at), local.value, local.jacobian(at), *gradients, *slopes, summary]


@pytest.mark.parametrize("tests", [("one", "both"), ("one",)])  # by reciprocity, and by adjoints
def test_the_compiled_solver_petsc_and_two_ranks_agree(tests):
    for solver, kind in (("auto", LaneDiffusion), ("direct", EachShift)):
        assert isinstance(with_everything_unknown(solver, tests)._aquifer._diffusion, kind)
    compiled = derivatives("auto", tests)
    for others in derivatives("direct", tests), on_ranks(2, derivatives, "auto", tests):
        for theirs, ours in zip(others, compiled, strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-8 * np.abs(ours).max())


@pytest.mark.parametrize("storativity", [None, "field"])
def test_the_gradient_covers_the_models_hyperparameters(storativity):
    model = with_everything_unknown(storativity=storativity)
    prior = priors.Exp(priors.Matern(model.mesh, length=Hyperparameter("l", stats.lognorm(0.2))))
    if storativity:
        zones = priors.Exp(priors.Zones(model.mesh, grid=[2, 2]))
        prior = priors.Joint(transmissivity=prior, storativity=zones)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, np.zeros(model.size), sd=0.3))
    moving = posterior.with_scores_in_noise()
    assert not moving.hyperparameters
    assert pdeinv.check_gradient(moving)


def test_a_tied_skin_keeps_its_prior():
    model = with_everything_unknown()
    prior = priors.Exp(
        priors.Matern(model.mesh, length=0.7, sigma=0.3, mean=lambda x: 8 * x[1] * (1 - x[1]))
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, np.zeros(model.size), sd=0.3))
    skin = model.skins["A"]
    moving = posterior.with_scores_in_noise([skin])
    noise = np.random.default_rng(0).normal(size=moving.noise.size)
    point, nudged = (
        moving.evaluate(np.append(noise[:-1], noise[-1] + step), posterior.complete(None))
        for step in (0, 1e-6)
    )
    score = skin.score(point.theta["skin"])
    stretch = (skin.score(nudged.theta["skin"]) - score) / 1e-6
    plain = posterior.misfit(noise[:-1], point.theta)
    assert abs(np.log(stretch)) > 0.1 and point.data_misfit == pytest.approx(plain)
    assert point.misfit + noise[-1] ** 2 / 2 == pytest.approx(
        plain + score**2 / 2 - np.log(stretch), abs=1e-5
    )


@whole_factors()  # parallel MUMPS has its test above
def short_run_with_a_sharp_level_set():
    model = with_everything_unknown(tests=("one",))
    prior = priors.LevelSet(priors.Matern(model.mesh, length=0.7), [0.2], [0.3, 3.0])
    likelihood = likelihoods.Gaussian(
        model, model.evaluate(np.full(model.mesh.cell_count, 3.0)), sd=0.1
    )
    kernel = samplers.GuidedHMC(leapfrog_steps=2)
    posterior = pdeinv.Posterior(prior, likelihood)
    return pdeinv.sample(posterior, kernel, draws=6, warmup=0, seed=1, progress=False).traces


def test_a_sharp_level_set_samples_alike_on_two_ranks():
    ours, theirs = short_run_with_a_sharp_level_set(), on_ranks(2, short_run_with_a_sharp_level_set)
    assert np.ptp(ours["skin"]) > 0
    for name, trace in ours.items():
        np.testing.assert_allclose(theirs[name], trace, rtol=1e-4, atol=1e-6)


def test_the_posterior_of_t_s_and_a_skin_matches_a_grid():
    wells, times, sd = {name: WELLS[name] for name in ("PW", "P30")}, TIMES[2:12:3], 0.05
    mesh = pdeinv.rectangle((2, 2), (-9e3, -9e3), (9e3, 9e3))
    storativity = Hyperparameter("S", stats.lognorm(1.0, scale=5e-4))
    model = models.PumpingTests(
        mesh,
        wells,
        {"a": {"PW": RATE}},
        [("a", well, time) for well in wells for time in times],
        storativity=storativity,
        skin=Hyperparameter("skin", stats.norm(0, 2)),
    )
    data = theis(DISTANCES[[0, 2]], times).ravel() + np.repeat([0.4, 0.0], len(times))
    prior = priors.Exp(priors.Zones(mesh, grid=[1, 1], mean=6.0))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=sd))
    traces = pdeinv.sample(posterior, draws=400, warmup=100, seed=1, progress=False).traces

    spans = np.linspace(5.7, 6.6, 50), np.linspace(-10.5, -7, 50), np.linspace(-2, 6, 80)
    log_t, log_s, skin = (axis[..., None] for axis in np.meshgrid(*spans))
    argument = np.outer([0.1**2, 30**2], 1 / (4 * times)).ravel() * np.exp(log_s - log_t)
    exact = RATE / (4 * np.pi) * (exp1(argument) + 2 * skin * (np.arange(8) < 4)) / np.exp(log_t)
    squares = (log_t - 6) ** 2 + (log_s - np.log(5e-4)) ** 2 + (skin / 2) ** 2
    weights = np.exp(-(squares + (((exact - data) / sd) ** 2).sum(-1, keepdims=True)) / 2)
    drawn = np.log(traces["transmissivity"]), np.log(traces["S"]), traces["skin"]
    for draws, values in zip(drawn, (log_t, log_s, skin), strict=True):
        mean = np.average(values, weights=weights)
        spread = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert draws.mean() == pytest.approx(mean, abs=0.3 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.25)


@pytest.mark.parametrize(("reach", "doubted"), [(1500.0, True), (6000.0, False)])
def test_a_mesh_that_ends_inside_the_cone_is_doubted(reach, doubted):
    mesh = pdeinv.around_sensors(WELLS, reach=reach)
    assert (gap(curves(mesh), theis()) > 0.01) == doubted
    arguments = mesh, WELLS, {"a": {"PW": RATE}}, [("a", "P30", 1.0)]
    values = np.full(mesh.cell_count, T)
    doubts = models.PumpingTests(*arguments, storativity=S).doubts(values)
    assert ["larger reach" in doubt for doubt in doubts] == [True] * doubted
    prior = priors.Exp(priors.Zones(mesh, grid=[1, 1], mean=np.log(T), sigma=0.2))
    likelihood = likelihoods.Gaussian(
        models.PumpingTests(*arguments, storativity=S), [1.2], sd=0.01
    )
    assert pdeinv.check_prior(pdeinv.Posterior(prior, likelihood), draws=20).warnings == doubts
    assert not models.PumpingTests(*arguments, storativity=S, resistance=50.0).doubts(values)
    assert not models.PumpingTests(*arguments, storativity=S, fixed_head="far").doubts(values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"readings": [("one", "C", 1), ("one", "E", 1)]}, "Reading 2: Unknown well 'E'"),
        ({"readings": [("on", "C", 1)]}, "Reading 1: Unknown test 'on'. Did you mean 'one'"),
        ({"readings": [("one", "C", 1), ("one", "C", -2)]}, "Reading 2 is at the time -2, before"),
        ({"readings": [("one", "C", 0)]}, "No reading is taken after"),
        ({"readings": [("one", "C")]}, r"rows of \(test, well, time\)"),
        ({"readings": [("one", "C", 1e-12), ("one", "C", 1)]}, "more than 10 powers of ten"),
        ({"tests": {"one": {"C": 1.0}}}, "'C' needs a radius"),
        ({"tests": {"one": 1.0}}, "tests must be a dict"),
        ({"tests": {"one": {"A": [(1, 1), (0.5, 2)]}}}, "whose times rise"),
        ({"wells": {**FIELD, "C": (2.0, 0.5)}}, r"The well 'C' at \(2, 0.5\) is outside the mesh"),
        ({"wells": {**FIELD, "A": (0.05, 0.5, 0.1)}}, "reaches beyond the edge"),
        ({"storativity": 0.0}, "storativity must be positive"),
        ({"skin": {"X": 1.0}}, "skin: Unknown well 'X'"),
        ({"fixed_head": "top", "rivers": {"top": 1.0}}, "both a fixed head and a river"),
        ({"fixed_head": "north"}, "Unknown boundary 'north'"),
    ],
)
def test_bad_input(change, message):
    usual = {"wells": FIELD, "tests": TESTS, "readings": [("one", "C", 1.0)], "storativity": 1.0}
    with pytest.raises(pdeinv.InputError, match=message):
        models.PumpingTests(pdeinv.rectangle((4, 4)), **usual | change)
