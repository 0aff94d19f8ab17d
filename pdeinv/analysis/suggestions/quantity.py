"""The quantity whose variance new data should reduce, as a short vector for each draw."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.protocols import Field
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.transfer import transfer
from pdeinv.likelihoods.joint_model import JointModel
from pdeinv.priors.padding import in_window

SKETCH = 4096  # numbers that are kept of a longer vector


class Part(NamedTuple):
    """One field or forecast. `of(draw)` gives numbers whose variances add up to its variance."""

    title: str
    of: Callable[[Any], Array]
    sketched: bool


def _part(title: str, values: Callable[[Any], Array], weights: Array) -> Part:
    """A long vector is summed with random signs into `SKETCH` numbers, to keep memory flat.

    That keeps sums of squares without bias, and to √(2/SKETCH) of their size or better.
    """
    used = np.flatnonzero(weights > 0)
    roots = np.sqrt(weights[used])
    if len(used) <= SKETCH:
        return Part(title, lambda draw: roots * values(draw).ravel()[used], False)
    generator = np.random.default_rng(0)
    bins = generator.permutation(len(used)) % SKETCH
    roots *= generator.choice([-1.0, 1.0], len(used))
    return Part(title, lambda draw: np.bincount(bins, roots * values(draw).ravel()[used]), True)


def forecast_parts(predict: Callable[[Any], Array], size: int, model: Any) -> list[Part]:
    """The variances of a forecast's values are added, but joined kinds have their own units."""
    kinds = model.slices.values() if isinstance(model, JointModel) else [slice(size)]
    places, ones = np.arange(size), np.ones(size)
    return [_part("the forecast", predict, np.isin(places, places[own]) * ones) for own in kinds]


def field_parts(first: Any, name: str | None, domain: Any) -> list[Part]:
    """The field with this name or else each unknown field, as the `first` draw has them.

    Args:
        domain: The model's mesh, if it has one.
    """
    unknowns = _unknowns(first.field)
    if name is None:
        mapped = {own: field for own, field in unknowns.items() if field.space.mesh is not None}
        return [_unknown(own, field, domain) for own, field in (mapped or unknowns).items()]
    if name in unknowns:
        return [_unknown(name, unknowns[name], domain)]
    if name not in first.fields:
        raise unknown_name("field", name, [*filter(None, unknowns), *first.fields])
    weights = _weights(first.fields[name], domain)
    return [_part(f"the field '{name}'", lambda draw: draw.fields[name].whole(), weights)]


def _unknowns(field: Field, name: str = "") -> dict[str, Field]:
    """Those of a joint prior, without the inner layers of a deep one."""
    if not isinstance(field.values, Mapping):
        return {name: field}
    found = (_unknowns(part, f"{name}_{own}" if name else own) for own, part in field.parts.items())
    return {key: part for each in found for key, part in each.items()}


def _classed(field: Field) -> Field | None:
    if field.labels is not None and field.classes is not None:
        return field
    return None if field.latent is None else _classed(field.latent)


def _unknown(name: str, first: Field, domain: Any) -> Part:
    title = f"the {name or 'field'}"
    if (classed := _classed(first)) is None:
        weights = _weights(first.innermost, domain)
        return _part(title, lambda draw: _unknowns(draw.field)[name].innermost.whole(), weights)
    # The data only ever see a level set's classes, so most of its latent variance cannot go.
    assert classed.classes is not None
    classes = np.arange(len(classed.classes.values))

    def indicators(draw: Any) -> Array:
        own: Any = _classed(_unknowns(draw.field)[name])
        return own.space.whole(own.labels)[:, None] == classes

    weights = _areas(classed.space, domain).repeat(len(classes))
    return _part(f"the classes of {title}", indicators, weights)


def _weights(field: Field, domain: Any) -> Array:
    return _areas(field.space, domain).repeat(np.prod(field.values.shape[1:], dtype=int))


def _areas(space: Any, domain: Any) -> Array:
    """For each entry in natural order, the part of the domain's window that it stands for."""
    if space.mesh is None:
        return np.ones(space.size)
    for mesh in (domain, space.mesh):  # a prior's own mesh may be larger than the model's
        if mesh is not None and mesh.dim == space.mesh.dim:
            with suppress(InputError):
                areas = cell_volumes(mesh) * in_window(mesh.cells)
                if (areas := space.whole(transfer(space, mesh.cells).adjoint(areas))).any():
                    return np.where(areas > 1e-9 * areas.mean(), areas, 0.0)
    return np.ones(space.size)
