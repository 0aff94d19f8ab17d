"""A run's fields as images on a regular grid."""

import numpy as np

from pdeinv.core.arrays import Array, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.report.raster import Raster
from pdeinv.results.fields import FieldSummary
from pdeinv.results.verdict import Results

_VALUES_A_PIXEL = 20  # the images, and what it takes to make them


def images(run: Results, grid: int = 256) -> dict[str, Array]:
    """Images of `grid` pixels a side over the mesh's window or bounds, with row 0 at the top.

    Pixels outside the mesh are NaN. A part of a joint or deep prior has its name in front of
    each key, as in "tau_mean".

    Returns:
        x, y, z: The pixels' centres, along the image's last, second last and third last axis.
        mean, sd: Of the latent field, the one before any transform.
        relative_sd: That standard deviation over the prior's.
        coefficient_mean, coefficient_sd: Of the field after a transform.
        classes, probability: For a level set, each class's value, and its share of the draws
            as an image along the first axis.
        estimate: The value of each pixel's most probable class.
        head_mean, head_sd: Of the model's state, under its own name, if it gives one.
    """
    grid = whole_number("grid", grid)
    if not run.fields:
        raise InputError("The run has no fields yet: it is in its warm-up.")
    fields = {name: field for name, field in run.mapped.items() if field.mesh is not None}
    if not fields or run.mesh is None:
        raise InputError("The run's prior has no mesh, so its fields make no images.")
    points = run.mesh.points
    check_limit("STORED_VALUES", _VALUES_A_PIXEL * grid ** points.shape[1], "The images' size")
    meshes = {id(field.mesh): field.mesh for field in fields.values() if field.mesh}
    rasters = {key: Raster(mesh, run.mesh.frame, grid) for key, mesh in meshes.items()}

    result = dict(zip("xyz", next(iter(rasters.values())).axes, strict=False))
    for name, field in fields.items():
        raster = rasters[id(field.mesh)]
        result[name.statistic("mean")] = raster.image(field.mean, field.location)
        result[name.statistic("sd")] = raster.image(field.sd, field.location)
        if (relative := field.relative_sd) is not None:
            result[name.statistic("relative_sd")] = raster.image(relative, field.location)
        if field.probability is not None:
            classes = _classes(raster, field, run.fields.get(name.latent))
            result |= {name.prefix + key: image for key, image in classes.items()}
    return result


def _classes(raster: Raster, field: FieldSummary, latent: FieldSummary | None) -> dict[str, Array]:
    assert field.probability is not None and field.classes is not None
    if field.location == "cells" and latent is not None and latent.location == "nodes":
        # A continuous field's interfaces do not follow the cells, so neither should the image's.
        probability = raster.image(raster.at_nodes(field.probability), "nodes")
    else:
        probability = raster.image(field.probability, field.location)
    estimate = np.where(np.isnan(probability[0]), np.nan, field.classes[probability.argmax(axis=0)])
    return {"classes": field.classes, "probability": probability, "estimate": estimate}
