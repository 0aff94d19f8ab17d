"""A run's maps as a GeoTIFF, for a GIS."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from pdeinv.core.arrays import Array, finite_array, positive_number
from pdeinv.core.errors import InputError, notice, unknown_name, writing
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import MeshData
from pdeinv.report.raster import Raster
from pdeinv.report.scene import dimension, fills_space
from pdeinv.results.data import RunData
from pdeinv.results.fields import FieldSummary, chosen_field, field_label, unknowns
from pdeinv.results.outputs import named_arrays

GEOTIFF = (".tif", ".tiff")
_PIXELS, _VALUES_A_PIXEL = 400, 30  # the least along the longer side; what it takes to make one
# Datums in degrees. GDAL finds any other that is stored as projected, as it goes by the code.
_GEOGRAPHIC = {*range(4120, 4327)} - {4217}


class Band(NamedTuple):
    field: FieldSummary
    values: Array
    meaning: str


def write_geotiff(
    run: RunData, path: Path, field: Any, window: Any, cell_size: Any, crs: Any
) -> dict[str, str]:
    """See `Run.export`."""
    bands = _chosen(run, field)
    assert run.mesh is not None
    return write_bands(bands, run.mesh, path, window, cell_size, crs)


def check_map(mesh: MeshData, window: Any, cell_size: Any, crs: Any) -> None:
    """Refuse what `write_bands` would, before the bands are computed."""
    if dimension(mesh) != 2 or not fills_space(mesh):
        raise InputError("A GeoTIFF needs a plane mesh in two dimensions: write an .xdmf file.")
    _crs_keys(crs, _grid(mesh.frame, window, cell_size, 1)[0])


def write_bands(
    bands: dict[str, Band], mesh: MeshData, path: Path, window: Any, cell_size: Any, crs: Any
) -> dict[str, str]:
    """Within the model's `mesh`, if that is a plane one."""
    import tifffile

    meshes = {id(band.field.mesh): band.field.mesh for band in bands.values() if band.field.mesh}
    plane = dimension(mesh) == 2 and fills_space(mesh)
    domain = mesh if plane else next(iter(meshes.values()))
    bounds, counts, size = _grid(domain.frame, window, cell_size, len(bands))
    keys = _crs_keys(crs, bounds)
    rasters = {
        k: Raster(mesh, bounds, counts) for k, mesh in (meshes | {id(domain): domain}).items()
    }
    outside = np.isnan(rasters[id(domain)].image(np.zeros(len(domain.cells)), "cells"))
    if outside.all():
        corners = " ".join(f"{x:.9g}" for x in (*domain.points.min(0), *domain.points.max(0)))
        raise InputError(
            f"No pixel has its centre in the mesh, whose bounds are {corners}. Check the window "
            "and the cell size."
        )
    image = np.empty((len(bands), *outside.shape), np.float32)
    for layer, (summary, values, _) in zip(image, bands.values(), strict=True):
        layer[:] = rasters[id(summary.mesh)].image(values, summary.location)
    image[:, outside] = np.nan

    directory = [1, 1, 0, len(keys), *(n for key in sorted(keys) for n in (key, 0, 1, keys[key]))]
    tags: list[Any] = [
        (33550, "d", 3, (size, size, 0.0)),  # ModelPixelScale
        (33922, "d", 6, (0, 0, 0, bounds[0, 0], bounds[1, 1], 0)),  # ModelTiepoint
        (42112, "s", 0, _metadata(bands)),  # GDAL_METADATA
        (42113, "s", 0, "nan"),  # GDAL_NODATA
    ]
    if keys:
        tags.append((34735, "H", len(directory), directory))  # GeoKeyDirectory
    layout: dict[str, Any] = {"planarconfig": "separate"} if len(bands) > 1 else {}
    layout |= {"photometric": "minisblack", "compression": "zlib", "metadata": None}
    with writing(path), path.open("wb") as file:
        tifffile.imwrite(file, image if len(bands) > 1 else image[0], extratags=tags, **layout)
    if not keys:
        notice(
            f"{path} names no coordinate system, so a GIS will ask for one. Give it with "
            "--crs (in Python, crs), such as EPSG:25832."
        )
    return {name: band.meaning for name, band in bands.items()}


def _chosen(run: RunData, names: Any) -> dict[str, Band]:
    chosen_field(run.fields, None)  # refuses a run in its warm-up
    if not (meshed := {key: f for key, f in run.mapped.items() if f.mesh is not None}):
        raise InputError("The run's prior has no mesh, so its fields make no map.")
    plane = {
        k: f for k, f in meshed.items() if f.mesh and dimension(f.mesh) == 2 and fills_space(f.mesh)
    }
    if not plane:
        raise InputError(
            "A GeoTIFF needs a plane mesh in two dimensions, which this run lacks. Open its "
            "fields.xdmf, or export it to an .npz file."
        )
    bands = {}
    for key, summary in plane.items():
        before = not key.transformed and key.coefficient in plane
        plain = (key.part or "the field") + " before its transform" * before
        label = field_label(run.mapped, key, run.model_notes) or plain
        for name, values in named_arrays(run.mapped, key).items():
            statistic = name.removeprefix(key.statistic("")).removeprefix(key.prefix)
            bands[name] = Band(summary, values, _meaning(statistic, label, summary))
    if names is None:
        main = unknowns(plane)[0]
        rest = [*named_arrays(run.mapped, main)]
        shares = [name for name in rest if name.startswith(f"{main.prefix}probability")]
        usual = [*named_arrays(run.mapped, main.latent), *(shares or rest)]
        names = [
            name for name in usual if name in bands and "truth" not in name[len(main.prefix) :]
        ]
    if not (listed := list(names) if isinstance(names, list | tuple) else [names]):
        raise InputError("field is empty. Leave it out for the usual bands.")
    for name in listed:
        if not isinstance(name, str) or name not in bands:
            raise unknown_name("field", name, bands)
    return {name: bands[name] for name in listed}


def _meaning(statistic: str, label: str, summary: FieldSummary) -> str:
    kind, _, number = statistic.rpartition("_")
    if kind == "probability" and summary.classes is not None:
        return f"probability that {label} is {summary.classes[int(number)]:g}"
    if statistic == "relative_sd":
        return f"sd of {label}, over that of its prior"
    return f"{statistic} of {label}"


def _grid(frame: Array, window: Any, cell_size: Any, bands: int) -> tuple[Array, Any, float]:
    """Square pixels from the upper left corner: their bounds, their counts and their size."""
    if window is not None:
        given = finite_array("window", window)
        if given.size != 4 or not ((frame := given.reshape(2, 2))[0] < frame[1]).all():
            raise InputError(
                "window must be XMIN YMIN XMAX YMAX, with each minimum below its maximum, not "
                f"{' '.join(f'{x:.9g}' for x in given.ravel())}."
            )
    with np.errstate(over="ignore"):
        sides = finite_array("The window's size", frame[1] - frame[0])
        if cell_size is None:  # a round number
            power = 10.0 ** math.floor(math.log10(most := sides.max() / _PIXELS))
            cell_size = max(step * power for step in (0.5, 1, 2, 5) if step * power <= most)
        size = positive_number("cell_size", cell_size)
        counts = np.ceil(sides / size - 1e-6).clip(1, 1e15)
    what = f"The number of values for {counts[0]:,.0f} by {counts[1]:,.0f} pixels of size {size:g}"
    check_limit("STORED_VALUES", (_VALUES_A_PIXEL + bands) * counts.prod(), what)
    (left, _), (_, top) = frame
    bounds = np.array([[left, top - counts[1] * size], [left + counts[0] * size, top]])
    return bounds, counts.astype(np.int64), size


def _crs_keys(crs: Any, bounds: Array) -> dict[int, int]:
    """GeoKeys: the kind of system, that a pixel is an area, and the system's code."""
    if crs is None:
        return {}
    match = re.fullmatch(r"(?:EPSG:)?\s*(\d{4,5})", str(crs).strip(), re.IGNORECASE)
    if match is None or not 1024 <= (code := int(match[1])) < 32767:
        raise InputError(f"crs must be an EPSG code such as EPSG:25832, not '{crs}'.")
    if code not in _GEOGRAPHIC:
        return {1024: 1, 1025: 1, 3072: code}
    if (np.abs(bounds.mean(axis=0)) > (360, 90)).any():
        raise InputError(
            f"EPSG:{code} is in degrees, and the mesh's coordinates cannot be. Name the system "
            "that they are in: crs does not convert them."
        )
    return {1024: 2, 1025: 1, 2048: code}


def _metadata(bands: dict[str, Band]) -> bytes:
    root = Element("GDALMetadata")
    for number, (name, band) in enumerate(bands.items()):
        place = {"sample": str(number)}
        SubElement(root, "Item", place, name="DESCRIPTION", role="description").text = name
        SubElement(root, "Item", place, name="long_name").text = band.meaning
    return tostring(root, "unicode").encode()
