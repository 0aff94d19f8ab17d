"""Pumping tests and measured transmissivities, on a padded mesh in UTM coordinates."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import pdeinv
from pdeinv import likelihoods, models, plots, priors, samplers
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.report import drawdowns, findings, goodness, markup
from pdeinv.results.agreement import field_agreement
from pdeinv.results.conflicts import _of_fields
from pdeinv.results.moments import Spread

X, Y = 512_000.0, 5_403_000.0
WELLS = {"PW": (X, Y, 0.1), "$A$": (X + 40, Y), "B": (X, Y + 30)}
TIMES = [0.1, 0.5, 1.0, 1.1, 1.5]


def unknown(name, median):
    return pdeinv.Hyperparameter(name, LogNormal(median, 0.2))


@pytest.fixture(scope="module")
def run():
    mesh = pdeinv.around_sensors(WELLS, cell_size=15)
    model = models.PumpingTests(
        mesh,
        WELLS,
        {"T1": {"PW": [(0, 500), (1, 0)]}},
        [("T1", well, time) for well in WELLS for time in TIMES[::-1]],
        storativity=unknown("s", 1e-3),
        resistance=unknown("c", 300),
        skin=5.0,
        length_unit="m",
        time_unit="d",
    )
    prior = priors.Exp(priors.Matern(mesh, tau=unknown("tau", 0.05), nu=1, mean=5.5, sigma=0.1))
    data = model.evaluate(np.full(mesh.cell_count, 245.0))
    errors = {"sd": unknown("e", 0.02), "curve_sd": 0.02, "scale": unknown("factor", 1.0)}
    joint = likelihoods.Joint(
        pumping=likelihoods.Curves(model, data, **errors),
        slug=likelihoods.Gaussian(models.PointValues(mesh.cells, [[X + 9, Y + 9]]), [250], sd=50),
    )
    settings = {"draws": 8, "warmup": 0, "seed": 1, "start": "zero", "progress": False}
    return pdeinv.sample(pdeinv.Posterior(prior, joint), samplers.PCN(step_size=0.01), **settings)


def test_the_table_has_units_and_the_correlation_length(run):
    units = {name: entry.unit for name, entry in run.estimates.items()}
    expected = {"transmissivity": "m²/d", "s": "", "c": "d", "tau": "1/m", "length": "m"}
    assert units == expected | {"e": "m", "factor": ""}
    lengths = np.sort(np.sqrt(8) / run.traces["tau"][0])
    assert run.estimates["length"][:3] == pytest.approx(lengths[[3, 0, 7]])
    assert run.estimates["transmissivity"].median == pytest.approx(np.exp(5.5), rel=0.02)
    assert run.summary()["estimates"]["s"]["meaning"] == "storativity"
    assert "m²/d" in str(run) and "those of the input" not in str(run)
    bare = copy.copy(run)
    bare.model_notes = replace(run.model_notes, units={"length": "ft"})
    del bare.estimates
    assert "ft²/time" in str(bare) and "The units of time are those of the input." in str(bare)


def test_maps_and_probes_keep_to_the_window(run, ax):
    low, high = run.mesh.window
    assert np.ptp(run.mesh.points) > 100 * np.max(high - low)
    assert len(run.probes) > 4 and ((low < run.probes) & (run.probes < high)).all()
    field, changed = run.fields["coefficient"], copy.copy(run)
    far = np.hypot(*(field.positions - [X, Y]).T) > 500
    changed.fields = {**run.fields, "coefficient": replace(field, mean=field.mean + 1e9 * far)}
    image = plots.field(changed, name="coefficient", ax=ax).images[0]
    assert image.get_extent() == pytest.approx(run.mesh.window.T.ravel()) and image.norm.vmax < 300
    assert {text.get_text(): tuple(text.xy) for text in ax.texts} == {
        name: place[:2] for name, place in WELLS.items()
    }
    assert (ax.get_xlabel(), image.colorbar.ax.get_ylabel()) == ("x (m)", "transmissivity (m²/d)")
    latent = plots.field(run, name="latent", ax=Figure().add_subplot()).images[0]
    assert latent.colorbar.ax.get_ylabel() == "ln(transmissivity in m²/d)"


def test_only_the_window_weighs_in_the_verdict(run):
    field, changed = run.fields["latent"], copy.copy(run)
    distance, ones = np.hypot(*(run.mesh.points - [X, Y]).T), np.ones(len(field.mean))
    for odd, counts in [(distance > 500, False), (distance == 0, True)]:
        means, sds = np.array([0 * ones, 9.0 * odd]), np.array([ones, ones])
        spoilt = {"mean": means[1], "chain_means": means, "chain_sds": sds}
        spoilt["prior"] = Spread(0 * ones, ones, 400)
        changed.fields, changed.predicted = {run.state_key: replace(field, **spoilt)}, None
        worst, _ = field_agreement(changed, 400)
        assert (worst.value > 1) == bool(list(_of_fields(changed))) == counts
    assert worst.label.endswith("at (512000, 5403000)")


def test_a_curve_has_its_readings_and_two_bands(run, ax):
    plots.drawdowns(run, well="B", ax=ax)
    rows = np.arange(14, 9, -1)
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == (
        "log",
        "time (d)",
        "drawdown (m)",
    )
    np.testing.assert_array_equal(ax.lines[1].get_data(), [TIMES, run.data[rows]])
    mean, sd = run.predicted.mean[rows], run.predicted.sd[rows]
    for band, width in zip(ax.collections, [np.hypot(sd, run.noise_sd[rows]), sd], strict=True):
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(max(mean + 2 * width))
    with pytest.raises(pdeinv.InputError, match="Unknown well 'C'"):
        plots.drawdowns(run, well="C")


def test_the_pumped_well_and_the_recovery_have_panels_of_their_own(run):
    axes = [Figure().add_subplot() for _ in range(4)]
    for draw, ax in zip(drawdowns.panels(run), axes, strict=True):
        draw(ax=ax)
    names = [sorted(text.get_text() for text in ax.get_legend().get_texts()) for ax in axes]
    assert names == [["PW\n(pumped)"]] * 2 + [["$A$", "B"]] * 2
    np.testing.assert_allclose(axes[3].lines[1].get_xdata(), [0.1, 0.5])


def test_the_page_has_the_table_the_curves_and_each_kind_of_data(run, monkeypatch, ax):
    assert plots.fit(run, data="slug", ax=ax).lines[-1].get_xdata().tolist() == [250]
    monkeypatch.setattr(markup, "_DPI", 20)
    monkeypatch.setattr(findings, "_scalars", lambda *_: [])  # slow, and tested elsewhere
    monkeypatch.setattr(findings, "panels", lambda *_: [])
    learnt, fit = findings.findings(run), "".join(goodness.goodness(run).body)
    assert learnt.headline.startswith("The transmissivity is 24") and "m²/d" in learnt.headline
    assert "<td>m²/d</td>" in learnt.body[1] and "The mesh around" in "".join(learnt.body)
    assert all(text in fit for text in ("observed: pumping", "observed: slug", ": recovery"))
