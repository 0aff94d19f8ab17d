import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, priors, samplers
from pdeinv.cli.main import main
from pdeinv.report.raster import Raster


@pytest.mark.parametrize(
    "make",
    [
        lambda: pdeinv.interval(5, 1.0, 3.0),
        lambda: pdeinv.rectangle((3, 4), (1, 0), (3, 1)),
        lambda: pdeinv.rectangle((3, 4), (1, 0), (3, 1), cell_type="quadrilateral"),
        lambda: pdeinv.box((2, 3, 2), (1, 0, 0), (3, 1, 4)),
        lambda: pdeinv.box((2, 3, 2), (1, 0, 0), (3, 1, 4), cell_type="hexahedron"),
    ],
)
def test_a_linear_field_is_exact_with_row_zero_at_the_top(make):
    mesh, steps = make(), (np.arange(7) + 0.5) / 7
    data, slopes = mesh.gather(), np.array([1.0, 10.0, 100.0])[: mesh.dim]
    axes = [1 + 2 * steps, 1 - steps, 4 * steps][: mesh.dim]
    grids = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
    raster = Raster(data, mesh.bounds, 7)
    assert np.allclose(raster.axes, axes)
    assert np.allclose(raster.image(data.points @ slopes, "nodes"), np.tensordot(slopes, grids, 1))
    centres = raster.image(data.points[data.cells].mean(axis=1), "cells")
    assert np.abs(centres[0] - grids[0]).max() <= np.ptp(data.points[data.cells, 0], axis=1).max()


def sampled(prior, misfit=lambda u: 0.0, **options):
    posterior = pdeinv.Posterior(prior, likelihoods.Function(misfit))
    return pdeinv.sample(
        posterior, samplers.PCN(), draws=40, warmup=5, seed=1, progress=False, **options
    )


def test_export_of_a_level_set_on_a_disc(tmp_path):
    mesh = pdeinv.disc(electrodes=4, cell_size=0.1)
    latent = priors.Matern(mesh, tau=5.0, sigma=0.05, mean=lambda x: x[1])
    sampled(priors.LevelSet(latent, [-0.5, 0.3], [7.0, 1.0, 4.0]), out=tmp_path / "run")
    for _ in range(2):  # an earlier export may be replaced
        main(["export", str(tmp_path / "run"), "--grid", "40", "--out", f"{tmp_path}/run/i.npz"])
    images = np.load(tmp_path / "run" / "i.npz")
    x, y = np.meshgrid(images["x"], images["y"])
    inside, outside = np.hypot(x, y) < 0.99, np.hypot(x, y) > 1
    for name in ("mean", "sd", "estimate", "probability", "coefficient_mean"):
        assert np.isnan(images[name][..., outside]).all()
        assert np.isfinite(images[name][..., inside]).all()
    assert y[0, 0] > 0 and abs(images["mean"] - y)[inside].max() < 0.06
    assert np.allclose(images["probability"].sum(axis=0)[inside], 1)
    clear = inside & (abs(y + 0.5) > 0.06) & (abs(y - 0.3) > 0.06)
    assert (images["estimate"] == np.select([y < -0.5, y < 0.3], [7, 1], 4))[clear].all()

    before = (tmp_path / "run" / "posterior.nc").read_bytes()
    with pytest.raises(SystemExit, match="2"):
        main(["export", str(tmp_path / "run"), "--out", str(tmp_path / "run" / "posterior.nc")])
    assert (tmp_path / "run" / "posterior.nc").read_bytes() == before


def test_parts_are_named_and_zones_stay_sharp():
    mesh = pdeinv.rectangle((4, 4))
    zones = priors.LevelSet(priors.Zones(mesh, grid=[2, 1], mean=[-9, 9]), [0], [1, 2])
    images = pdeinv.images(sampled(priors.Joint(rock=zones, rate=priors.Normal())), 8)
    assert {"rock_mean", "rock_sd", "rock_estimate"} < set(images) and "rate_mean" not in images
    assert (images["rock_probability"][1] == (np.arange(8) >= 4)).all()


def test_refusals():
    with pytest.raises(pdeinv.InputError, match="no mesh"):
        pdeinv.images(sampled(priors.Normal(3)))
    run = sampled(priors.Matern(pdeinv.rectangle((2, 2)), tau=1.0))
    assert set(pdeinv.images(run, 4)) == {"x", "y", "mean", "sd"}
    for grid, message in [(0, "at least 1"), (10**6, "above the limit")]:
        with pytest.raises(pdeinv.InputError, match=message):
            pdeinv.images(run, grid)
