"""The file is read back by the GeoTIFF standard's own rule, from its tags."""

import copy
import os
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import pdeinv
from pdeinv import likelihoods, priors, samplers
from pdeinv.cli.main import main
from tests.runs.tools import write_problem

CORNER = np.array([512_000.0, 5_403_000.0])
UTM = {"crs": "EPSG:25832"}


def sampled(prior):
    posterior = pdeinv.Posterior(prior, likelihoods.Function(lambda u: 0.0))
    return pdeinv.sample(posterior, samplers.PCN(), draws=2, warmup=0, seed=1, progress=False)


def sloping(cell_type="triangle"):
    """A run whose mean is x − 3y, counted from the corner."""
    mesh = pdeinv.rectangle((3, 2), CORNER, CORNER + np.array([900, 400]), cell_type=cell_type)
    run = sampled(priors.Exp(priors.KarhunenLoeve(mesh, tau=0.008, modes=6)))
    run.fields["latent"] = replace(run.fields["latent"], mean=(run.mesh.points - CORNER) @ [1, -3])
    return run


@pytest.fixture(scope="module")
def run():
    return sloping()


def read(path):
    """The pixels' centres, the bands, and the tags."""
    with tifffile.TiffFile(path) as file:
        page = file.pages[0]
        bands, tags = page.asarray().reshape(-1, *page.shape[-2:]), page.geotiff_tags
        scale, tie = (page.tags[name].value for name in ("ModelPixelScaleTag", "ModelTiepointTag"))
        assert page.tags["GDAL_NODATA"].value == "nan" and tie[:3] == (0, 0, 0)
    rows, columns = np.indices(bands.shape[1:]) + 0.5
    return tie[3] + columns * scale[0], tie[4] - rows * scale[1], bands, tags


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_each_value_is_in_its_place_with_no_data_outside(tmp_path, cell_type):
    window = [*(CORNER - 100), *(CORNER + np.array([510, 300]))]
    names = sloping(cell_type).export(tmp_path / "a.tif", window=window, cell_size=20, **UTM)
    x, y, bands, tags = read(tmp_path / "a.tif")
    x, y = x - CORNER[0], y - CORNER[1]
    assert list(names) == ["mean", "sd", "coefficient_mean", "coefficient_sd"]
    assert bands.shape == (4, 20, 31) and (x[0, 0], y[0, 0]) == (-90, 290)
    np.testing.assert_allclose(bands[0], np.where((x > 0) & (y > 0), x - 3 * y, np.nan), atol=1e-3)
    assert (tags["ProjectedCSTypeGeoKey"], tags["GTRasterTypeGeoKey"]) == (25832, 1)


def test_the_default_covers_the_window_or_else_the_mesh(run, tmp_path):
    framed = copy.copy(run)
    framed.mesh = replace(run.mesh, window=CORNER + np.array([[100, 50], [300, 150]]))
    for one, frame in [(run, [0, 0, 900, 400]), (framed, [100, 50, 300, 150])]:
        with pytest.warns(pdeinv.PdeinvWarning, match="no coordinate system"):
            one.export(tmp_path / "a.tif", "sd")
        x, y, bands, _ = read(tmp_path / "a.tif")
        half = (x[0, 1] - x[0, 0]) / 2
        found = np.array([[x.min() - half, y.min() - half], [x.max() + half, y.max() + half]])
        assert (found - CORNER).ravel().tolist() == frame
        assert len(bands) == 1 and np.isfinite(bands).all()


def test_the_command_takes_negative_numbers_and_spares_the_inputs(tmp_path, capsys):
    problem, folder = write_problem(tmp_path), tmp_path / "run"
    stored = pdeinv.read_problem(problem).sample(folder, progress=False)
    options = "--window -1e0 -.5 1 1 --cell-size 0.25 --crs epsg:4326".split()  # noqa: SIM905
    main(["export", str(folder), "--out", str(tmp_path / "a.tif"), *options])
    x, y, bands, tags = read(tmp_path / "a.tif")
    assert "probability_1: probability that the field is 2" in capsys.readouterr().out
    assert tags["GeographicTypeGeoKey"] == 4326 and bands.shape[1:] == (6, 8)
    np.testing.assert_allclose(bands[-2:].sum(axis=0), np.where((x > 0) & (y > 0), 1, np.nan), 1e-6)
    for name, file in [("input", tmp_path / "heads.csv"), ("part", folder / "setup.npz")]:
        before = file.read_bytes()
        os.link(file, tmp_path / f"{name}.tif")
        with pytest.raises(pdeinv.InputError, match=f"{name} of the run"):
            stored.export(tmp_path / f"{name}.tif")
        assert file.read_bytes() == before
    for out, option in [("b.npz", "--cell-size"), ("b.tif", "--grid")]:
        with pytest.raises(SystemExit, match="2"):
            main(["export", str(folder), "--out", str(tmp_path / out), option, "8"])
        assert f"{option} is for" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "men"}, "Did you mean 'mean'"),
        ({"window": (0, 0, 10, 10), "cell_size": 1}, "No pixel .* 512000 5403000 512900 5403400"),
        ({"window": (0, 10, 0, 10)}, "XMIN YMIN XMAX YMAX"),
        ({"cell_size": 0}, "cell_size"),
        ({"cell_size": 1e-320}, "above the limit"),
        ({"crs": "UTM32"}, "an EPSG code"),
        ({"crs": 4326}, "in degrees"),
    ],
)
def test_refusals(run, tmp_path, options, message):
    with pytest.raises(pdeinv.InputError, match=message):
        run.export(tmp_path / "a.tif", **options)
    assert not (tmp_path / "a.tif").exists()


@pytest.mark.parametrize("make", [lambda: pdeinv.interval(3), lambda: pdeinv.box((1, 1, 1))])
def test_only_plane_meshes_make_maps(tmp_path, make):
    with pytest.raises(pdeinv.InputError, match="two dimensions"):
        sampled(priors.Zones(mesh := make(), grid=[1] * mesh.dim)).export(tmp_path / "a.tif")
