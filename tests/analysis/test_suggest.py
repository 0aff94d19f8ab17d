"""`suggest` against closed forms, for each kind of sensor, and as a command."""

import csv
import warnings

import numpy as np
import pytest
import ufl
from scipy import stats

import pdeinv
from pdeinv import InputError, likelihoods, models, priors, samplers
from pdeinv.cli.main import main
from tests.mpi import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
EXACT = samplers.PCN(preconditioner="laplace")
SENSORS = np.array([[0.0, 0.0], [10.0, 0.0], [0.0, 10.0]])
# The second all but repeats the first, and the last is far beyond the window.
SITES = np.array([[8, 8], [8.05, 8], [3, 4], [0.2, 0], [11, -1], [90, 90]], dtype=float)


def sampled(prior, likelihood, kernel=None, draws=32):
    posterior = pdeinv.Posterior(prior, likelihood)
    options = {"draws": draws, "warmup": 50 if kernel else 5, "seed": 1, "progress": False}
    return pdeinv.sample(posterior, kernel or samplers.PCN(), **options)


def suggested(run, candidates, **options):
    return pdeinv.suggest(run, candidates, progress=False, **options)


def removed(covariance, quantity, readings, errors):
    across = quantity @ covariance @ readings.T
    gain = np.linalg.solve(readings @ covariance @ readings.T + errors, across.T)
    return np.trace(across @ gain) / np.trace(quantity @ covariance @ quantity.T)


@pytest.fixture(scope="module")
def linear():
    """A run on a graded mesh with a window, the nodes' exact covariance, and a map to points."""
    mesh = pdeinv.around_sensors(SENSORS, cell_size=3.0, reach=200.0)
    prior = priors.Matern(mesh, length=10.0)
    root = np.column_stack([prior.evaluate(e, {}).whole() for e in np.eye(prior.noise.size)])

    def at(points):
        return models.PointValues(mesh, points).evaluate(np.eye(len(root))[mesh.nodes.natural])

    seen = at(SENSORS) @ root
    covariance = root @ np.linalg.solve(np.eye(root.shape[1]) + seen.T @ seen / 0.2**2, root.T)
    data = likelihoods.Gaussian(models.PointValues(mesh, SENSORS), [0.3, -0.5, 1.0], sd=0.2)
    return sampled(prior, data, EXACT, 800), covariance, at


@pytest.mark.parametrize("of", ["field", "one value", "several values"])
def test_linear_gaussian_reductions_match_the_closed_form(linear, of):
    run, covariance, at = linear
    if of == "field":
        mesh, weights, forecast = run.mesh, np.zeros(len(covariance)), None
        corners = mesh.points[mesh.cells]
        inside = ((mesh.window[0] <= corners.mean(1)) & (corners.mean(1) <= mesh.window[1])).all(1)
        areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) * inside
        np.add.at(weights, mesh.cells, areas[:, None])
        quantity = np.diag(np.sqrt(weights))
    else:
        places = [[7.0, 7.0], [4.0, 3.0], [8.0, 9.0]][: 1 if of == "one value" else 3]
        quantity, forecast = at(places), models.PointValues(run.posterior.prior.space, places)

    def exact(rows):
        return removed(covariance, quantity, at(SITES[rows]), 0.2**2 * np.eye(len(rows)))

    result = suggested(run, SITES, forecast=forecast)
    alone = np.array([exact([row]) for row in range(len(SITES))])
    joint = [exact(result.chosen[:count]) for count in (1, 2, 3)]
    assert (abs(result.variance_reduction - alone) < 4 * result.error).all()
    assert (abs(result.joint_reduction - joint) < 4 * result.joint_error).all()
    assert result.error.max() < 0.04
    assert result.variance_reduction[-1] < 0.005
    if of == "several values":  # the twins are the best two, but one of them is enough
        assert set(np.argsort(alone)[-2:]) == {0, 1} != set(result.chosen[:2])


def test_other_ways_to_give_the_same_candidates(linear):
    run, options = linear[0], {"draws": 32, "count": 1}
    model = models.PointValues(run.posterior.prior.space, SITES)
    wanted = suggested(run, SITES, sd=0.5, **options).variance_reduction
    columns = {"x": SITES[:, 0], "y": SITES[:, 1], "sd": np.full(6, 0.5)}
    for given, more in [
        (columns, {}),
        (SITES, {"kind": "field", "sd": 0.5}),
        (model, {"sd": [0.5] * 6}),
        (likelihoods.Gaussian(model, np.zeros(6), sd=0.25, scale=2.0), {}),
    ]:
        found = suggested(run, given, **more, **options)
        assert found.variance_reduction == pytest.approx(wanted, abs=1e-6)
    assert "too few to tell" in " ".join(found.warnings)


def test_refusals(linear, monkeypatch):
    run = linear[0]
    for given, options, message in [
        ([[1, 1], [1e5, 1]], {}, "row 2: .* outside the mesh"),
        ({"x": [1, 2], "y": [1, np.nan]}, {}, "row 2: y is missing"),
        ({"x": [1], "y": [1], "sd": [0]}, {}, "row 1: sd must be positive"),
        ({"x": [1]}, {}, "no column 'y'"),
        (np.zeros((0, 2)), {}, "no rows"),
        (SITES, {"count": 0}, "count must be"),
        (SITES, {"sd": [1, 2]}, "one for each of 6"),
        (SITES, {"kind": "field"}, "column sd"),
        (SITES, {"kind": "heads"}, "Unknown kind 'heads'"),
        (SITES, {"field": "head"}, "Unknown field 'head'"),
        (SITES, {"draws": 3}, "at least 8"),
        (SITES, {"forecast": lambda field: 1.0, "draws": 8}, "no variance to reduce"),
    ]:
        with pytest.raises(InputError, match=message):
            suggested(run, given, **options)
    for name in ("CANDIDATE_VALUES", "CANDIDATES"):
        monkeypatch.setenv(f"PDEINV_MAX_{name}", "5")
        with pytest.raises(InputError, match=rf"PDEINV_MAX_{name}\."):
            suggested(run, SITES)


def test_draws_that_cannot_be_solved_are_left_out_and_told_of(linear):
    run = linear[0]
    fields = np.array([run.draw(i).field.whole()[0] for i in range(12, 800, 25)])

    def forecast(below):
        return lambda field: field[0] if field[0] < below else np.nan

    result = suggested(run, SITES, forecast=forecast(np.sort(fields)[-3]), draws=32)
    assert result.draws == 29
    assert "3 of 32 draws could not be solved" in " ".join(result.warnings)
    with pytest.raises(InputError, match="too many to go on"):
        suggested(run, SITES, forecast=forecast(np.sort(fields)[10]), draws=32)


def test_an_inferred_noise_level_and_each_of_two_unknowns_count():
    """The data teach nothing of the fields, which are two numbers of very different spread."""
    mesh, sd = pdeinv.interval(2), pdeinv.Hyperparameter("sd", stats.uniform(0.5, 1.5))
    zones = {name: priors.Zones(mesh, grid=[1], sigma=s) for name, s in (("a", 1), ("b", 50))}
    data = likelihoods.Gaussian(lambda fields: np.zeros(40), np.resize([1.5, -1.5], 40), sd=sd)
    run = sampled(priors.Joint(**zones), data, samplers.PCN(), 400)
    share = 1 / (1 + np.mean(run.kept.theta["sd"] ** 2))
    for field, exact in (None, share / 2), ("a", share), ("b", 0):
        result = suggested(run, lambda fields: fields["a"][:1], field=field)
        assert abs(result.variance_reduction - exact) < 4 * result.error < 0.12


def test_a_level_set_counts_by_its_classes():
    mesh = pdeinv.interval(4)
    prior = priors.LevelSet(priors.Zones(mesh, grid=[2]), [0.0], [1.0, 5.0])
    run = sampled(prior, likelihoods.Gaussian(lambda u: [0.0], [0.0], sd=1), samplers.PCN(), 200)
    result = suggested(run, [0.2, 0.4, 0.9], kind="field", sd=1e-3, count=2)
    assert result.variance_reduction == pytest.approx([0.5] * 3, abs=0.03)  # the latent's is 1/π
    assert result.joint_reduction[1] == pytest.approx(1, abs=1e-4)


def of_one_number(run, model, rows, errors):
    """For a uniform field: the share from the draws' own covariance, which is all but unbiased."""
    fields = [run.draw(i).field for i in range(len(run.kept))]
    draws = [[field.latent.values[0], *model.evaluate(field.values, {})] for field in fields]
    pick = np.eye(len(draws[0]))
    return removed(np.cov(np.array(draws).T), pick[:1], pick[1:][rows], errors)


def uniform(mesh, mean=0.0):
    return priors.Exp(priors.Zones(mesh, grid=[1] * mesh.dim, mean=mean, sigma=0.05))


def test_a_point_is_read_in_every_experiment_or_in_its_own():
    mesh = pdeinv.interval(8)
    flow = models.Darcy(mesh, [0.1], experiments={"low": {"source": 1.0}, "high": {"source": 3.0}})
    run = sampled(uniform(mesh), likelihoods.Gaussian(flow, [0.045, 0.135], sd=0.02))
    there = flow.replace(points=[0.5])
    both, low = (of_one_number(run, there, r, 4e-4 * np.eye(len(r))) for r in ([0, 1], [0]))
    assert suggested(run, [0.9, 0.5]).variance_reduction[1] == pytest.approx(both, rel=0.1)
    planned = suggested(run, {"x": [0.5, 0.3], "test": ["LOW", "high"]})
    assert planned.variance_reduction[0] == pytest.approx(low, rel=0.1)
    assert both > 3 * low


def test_a_model_of_ones_own_is_read_at_all_its_times():
    mesh = pdeinv.interval(8)

    def heat(u, v, m, previous, dt):
        return ((u - previous) / dt * v + m * ufl.inner(ufl.grad(u), ufl.grad(v)) - v) * ufl.dx

    model = models.Variational(mesh, heat, [0.1], dirichlet={"left": 0.0}, times=[0, 1, 2])
    data = model.evaluate(np.ones(8))
    run = sampled(uniform(mesh), likelihoods.Gaussian(model, data, sd=0.03))
    exact = of_one_number(run, model.replace(observe=[0.9]), [0, 1], 0.03**2 * np.eye(2))
    assert suggested(run, [0.9, 0.05]).variance_reduction[0] == pytest.approx(exact, rel=0.1)


def test_an_injection_is_read_as_in_the_run_or_between_two_electrodes():
    mesh = pdeinv.disc(electrodes=6, cell_size=0.5)
    model = models.EIT(mesh, current=2.0)
    data = model.evaluate(np.ones(mesh.cell_count))
    run = sampled(uniform(mesh), likelihoods.Gaussian(model, data, sd=0.5))
    across = model.replace(injections=2.0 * np.array([[1, 0, 0, -1, 0, 0]]).T)
    for more, rows in ({}, np.arange(6)), ({"m": [3, 1], "n": [4, 2]}, [2]):
        exact = of_one_number(run, across, rows, 0.25 * np.eye(len(rows)))
        found = suggested(run, {"a": [1, 2], "b": [4, 3], **more}).variance_reduction[0]
        assert found == pytest.approx(exact, rel=0.1)
    with pytest.raises(InputError, match="row 1: a and b must be two electrodes, from 1 to 6"):
        suggested(run, {"a": [1], "b": [7]})


def command(*words):
    main([*map(str, words), "--quiet"])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def job(template, folder, keys):
    main(["init", template, str(folder)])
    short = {"sampler.type": "pcn", "sampler.chains": 2, "sampler.draws": 12, "sampler.warmup": 2}
    problem = pdeinv.read_problem(folder / "problem.toml", short | keys)
    return problem.sample(folder / "run", progress=False)


def test_the_command_on_the_pumping_template(tmp_path):
    keys = {
        "mesh.cell_size": 15.0,
        "model.degree": 1,
        "model.storativity": 5e-4,
        "data.curve_sd": 0.05,
    }
    keys["prior"] = {
        "type": "zones",
        "grid": [1, 1],
        "mean": 5.5,
        "sigma": 0.01,
        "transform": "exp",
    }
    run = job("pumping", tmp_path, keys | {"data.noise_sd": 0.1})
    sites, out = tmp_path / "sites.csv", tmp_path / "out.csv"
    sites.write_text(
        "well,x,y,test,time (h)\nN,9,9,PW1,1.2\nP1,,,PW2,6\nN,9,9,PW1,12\nN,9,9,PW3,12\n"
    )
    command("suggest", run.folder, "--candidates", sites, "--out", out)
    rows = table(out)
    assert [row["time (h)"] for row in rows] == ["1.2", "6.0", "12.0", "12.0"]
    assert [row["order"] for row in rows] == ["1", "2", "1", "1"]

    model, times = run.posterior.model, np.array([0.005, 0.015, 0.05, 0.15, 0.5, 0.55])
    readings = [(f"PW{i}", well, time) for well in ("N", "PW1") for i in "123" for time in times]
    there = model.replace(wells=model.wells | {"N": (9, 9)}, readings=readings)
    gaps = np.sqrt(3) * abs(np.log10(times / times[:, None]))
    sizes = 0.05 * np.array([1, 1, 1, 5, 1, 1])  # the smooth error is larger in a pumped well
    errors = np.kron(np.diag(sizes**2), (1 + gaps) * np.exp(-gaps)) + 0.1**2 * np.eye(36)
    own = [2, 4, 16], np.arange(18), np.arange(18, 36)
    exact = [of_one_number(run, there, each, errors[np.ix_(each, each)]) for each in own]
    found = [
        float(rows[0]["variance_reduction"]),
        *suggested(run, [[9, 9], [0, 0]]).variance_reduction,
    ]
    assert found == pytest.approx(exact, rel=0.02)


def reductions(folder):
    with warnings.catch_warnings(action="ignore"):
        forecast = {"model.wells": [[0.3, 0.7, -2.0]]}
        results = [
            suggested(folder / "run", folder / "sites.csv", forecast=f) for f in (None, forecast)
        ]
    return [np.append(result.variance_reduction, result.chosen) for result in results]


def test_the_command_on_the_darcy_template(tmp_path, capsys):
    run = job("darcy", tmp_path, {"mesh.cells": [6, 6], "data.noise_sd": 0.5})
    sites, out = tmp_path / "sites.csv", tmp_path / "out.csv"
    sites.write_text("cost;Y (m);id;X (m);sd\n5;0,7;007;0,3;0,01\n7;0,5;=B;0,6;\n9;0,5;C;0;0,01\n")
    arguments = "suggest", run.folder, "--candidates", sites
    main([*map(str, arguments), "--out", str(out), "--set", "model.wells=[[0.3, 0.7, -2.0]]"])
    assert "best linear update" in " ".join(capsys.readouterr().out.split())
    rows = table(out)
    assert list(rows[0])[:6] == ["cost", "Y (m)", "id", "X (m)", "sd", "variance_reduction"]
    assert (rows[0]["cost"], rows[0]["X (m)"], rows[0]["id"].lstrip("'")) == ("5", "0.3", "007")
    assert not rows[1]["id"].startswith("=")
    assert float(rows[2]["variance_reduction"]) == 0  # the head is fixed there
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")

    here = reductions(tmp_path)
    assert [float(row["variance_reduction"]) for row in rows] == pytest.approx(here[1][:3])
    np.testing.assert_allclose(on_ranks(2, reductions, tmp_path), here, atol=1e-6)

    for spared in (sites, tmp_path / "observations.csv"):
        before = spared.read_bytes()
        with pytest.raises(SystemExit, match="2"):
            command(*arguments, "--out", spared)
        assert "input" in capsys.readouterr().err
        assert spared.read_bytes() == before
