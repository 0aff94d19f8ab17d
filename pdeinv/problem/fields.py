"""A problem's unknown fields: that of [prior], and any that the model adds, such as storativity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.errors import notice
from pdeinv.core.protocols import FieldKey
from pdeinv.fem.transfer import transfer
from pdeinv.files.tables.table_file import TableFile
from pdeinv.problem.context import Context

MAIN = "transmissivity"  # what the field of [prior] is called, where there are several


def _read(context: Context, file: TableFile, spaces: Mapping[str, Any]) -> dict[str, Any]:
    """The main field is the column "value", and each other one may have a column of its name."""
    points = {"value" if name == MAIN else name: space.points for name, space in spaces.items()}
    found = context.nearest_columns(file, {k: at for k, at in points.items() if at is not None})
    return {MAIN if name == "value" else name: values for name, values in found.items()}


def model_input(context: Context, file: TableFile, space: Any, prior: Any) -> Any:
    """What a model on `space` takes, from a table. `prior()` supplies the fields that it lacks."""
    if not isinstance(space, Mapping):
        return context.nearest(file, space.points)
    values = _read(context, file, space)
    for name in [name for name in space if name not in values]:
        part = prior().parts[name]
        centre = part.evaluate(np.zeros(part.noise.local_size), {})
        values[name] = transfer(part.space, space[name]).apply(centre.values)
        notice(f"{file} has no column '{name}', so that field is at the centre of its prior.")
    return values


def read_truth(context: Context, file: TableFile, prior: Any) -> Any:
    """The `truth` of a run, from a table."""
    if not isinstance(prior.space, Mapping):
        return prior.space.whole(context.nearest(file, prior.space.points))
    parts = prior.evaluate(np.zeros(prior.noise.local_size), {}).parts
    return {
        FieldKey(f"{name}_", parts[name].latent is not None): prior.space[name].whole(values)
        for name, values in _read(context, file, prior.space).items()
    }
