"""A run for other programs: posterior.nc, fields.xdmf, summary.json and PyVista's meshes."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv import __version__
from pdeinv.core.arrays import Array
from pdeinv.core.atomic import OutputError, WriteError, atomic, write_json
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import FieldKey
from pdeinv.results.fields import FieldSummary, chosen_field, thresholded_mean
from pdeinv.results.pointwise import pointwise_groups
from pdeinv.results.verdict import Results
from pdeinv.results.xdmf import write_xdmf

_SUMMARISED = (
    *("converged", "approximate", "fits", "warnings", "finished", "chains", "draws", "sampler"),
    *("acceptance", "step_sizes", "failed_solves", "divergences", "solves", "seconds", "notes"),
)


def write_outputs(run: Results, folder: Path) -> None:
    """Write them anew from what the checkpoints hold. One that fails does not stop the others."""
    writers = {"posterior.nc": partial(_write_netcdf, run)}
    for number, mesh in enumerate(field_meshes(run.mapped)):
        writers[f"fields_{number}.xdmf" if number else "fields.xdmf"] = partial(write_xdmf, mesh)
    failures = []
    for name, write in {**writers, "summary.json": partial(_write_summary, run)}.items():
        try:
            write(folder / name)
        except WriteError as error:
            failures.append(error.args[0])
        except Exception as error:  # the libraries behind them raise all kinds
            failures.append(f"Cannot write {folder / name}: {error!r}.")
    if failures:
        failure = OutputError(
            f"{' '.join(failures)} The checkpoints are intact, and any other results are written. "
            f"Try again with: pdeinv report {folder}"
        )
        failure.folder = folder
        raise failure


def _write_netcdf(run: Results, path: Path) -> None:
    # In memory first, since HDF5 copes badly with a full disk.
    # As bytes, since Python 3.12 crashes if it collects a buffer's view along with a traceback.
    content = bytes(data_tree(run).to_netcdf(engine="h5netcdf"))
    with atomic(path) as file:
        file.write(content)


def _write_summary(run: Results, path: Path) -> None:
    write_json(path, summary(run))


def summary(run: Results) -> dict[str, Any]:
    content = {
        "format_version": run.format_version,
        "verdict": run.verdict.headline,
        **{key: getattr(run, key) for key in _SUMMARISED},
        **{key: run.settings[key] for key in ("warmup", "thin", "seed")},
        "fit": _fit_summary(run),
        "convergence": run.convergence.figures(),
        "approximation": run.approximation and run.approximation.figures(),
        "estimates": {name: entry._asdict() for name, entry in run.estimates.items()},
        "diagnostics": {label: entry._asdict() for label, entry in run.diagnostics.items()},
    }
    return _without_nan(content)


def _fit_summary(run: Results) -> dict[str, Any]:
    fit, reference = run.verdict.fit, run.fit_record.notes.reference
    return {
        "verdict": fit.headline,
        "residual": fit.residual,
        "outliers": [outlier._asdict() for outlier in fit.outliers],
        "reference": reference
        and {k: v for k, v in reference.items() if k not in ("text", "doubt")},
    }


def _without_nan(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _without_nan(value) for key, value in content.items()}
    return None if isinstance(content, float) and not math.isfinite(content) else content


def data_tree(run: Results) -> Any:
    import xarray

    def dataset(traces: Mapping[str, Array], statistics: bool) -> Any:
        variables = {
            name: (("chain", "draw", *_dimensions(name, trace.ndim - 2)), trace)
            for name, trace in traces.items()
            if (name == "misfit") == statistics
        }
        chains, draws = traces["misfit"].shape
        return xarray.Dataset(
            variables,
            {"chain": np.arange(chains), "draw": np.arange(draws)},
            {"inference_library": "pdeinv", "inference_library_version": __version__},
        )

    groups = {"posterior": dataset(run.traces, False), "sample_stats": dataset(run.traces, True)}
    if run.warmup_traces["misfit"].size:
        groups["warmup_posterior"] = dataset(run.warmup_traces, False)
        groups["warmup_sample_stats"] = dataset(run.warmup_traces, True)
    if run.data is not None:
        groups |= _data_groups(run, run.data, groups["posterior"].attrs)
    points = run.probes.reshape(len(run.probes), -1)
    groups["constant_data"] = xarray.Dataset({"probe_points": (("probe_dim_0", "axis"), points)})
    if (rough := run.approximation) is not None:
        groups["sample_stats"]["log_importance_ratio"] = ("chain", "draw"), rough.record.log_ratios
        groups["/"] = xarray.Dataset()
        for group in groups.values():
            group.attrs |= {"approximate": 1, "verdict": run.verdict.headline}
    return xarray.DataTree.from_dict(groups)


def _data_groups(run: Results, data: Array, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The data and, for each kept draw, their densities and a replicate of them."""
    import xarray

    axes, kept = _dimensions("data", data.ndim), run.kept
    groups = {"observed_data": xarray.Dataset({"data": (axes, data)})}
    for name, values in pointwise_groups(run).items():
        group = xarray.Dataset(
            {"data": (("chain", "draw", *axes), values.reshape(kept.chains, -1, *data.shape))},
            {"chain": np.unique(kept.chain), "draw": np.unique(kept.draw)},
            attributes,
        )
        if np.isnan(values).any():  # one NaN would make all of ArviZ's cross-validation NaN
            present = {axes[0]: np.flatnonzero(~np.isnan(values).any(axis=0))}
            group = group.isel(present).assign_coords(present)
            groups["observed_data"].coords[axes[0]] = np.arange(len(data))
        groups[name] = group
    return groups


def _dimensions(name: str, count: int) -> list[str]:
    """Not plain "probe": xarray would take the variable for a coordinate, and ArviZ skip it."""
    return [f"{name}_dim_{axis}" for axis in range(count)]


def named_arrays(fields: Mapping[FieldKey, FieldSummary], name: FieldKey) -> dict[str, Array]:
    """One field's arrays under their names in fields.xdmf, each with one value an entry."""
    field = fields[name]
    statistics = {"mean": field.mean, "sd": field.sd, "truth": field.truth}
    statistics["relative_sd"] = field.relative_sd
    arrays = {name.statistic(key): values for key, values in statistics.items()}
    if field.probability is not None:
        arrays[f"{name.prefix}probability"] = field.probability
        arrays[f"{name.prefix}thresholded_mean"] = thresholded_mean(fields[name.latent], field)
    columns = {}
    for key, values in arrays.items():
        if values is not None and values.ndim == 1:
            columns[key] = values
        elif values is not None:
            columns |= {f"{key}_{number}": column for number, column in enumerate(values.T)}
    return columns


def field_meshes(fields: Mapping[FieldKey, FieldSummary]) -> list[Any]:
    """A `meshio.Mesh` for each mesh that carries fields."""
    import meshio

    meshes: dict[int, Any] = {}
    for name, field in fields.items():
        if (data := field.mesh) is None:
            continue
        if id(data) not in meshes:
            points = np.pad(data.points, ((0, 0), (0, int(data.points.shape[1] == 1))))
            meshes[id(data)] = meshio.Mesh(points, [(data.cell_type, data.cells)])
        for key, values in named_arrays(fields, name).items():
            if field.location == "nodes":
                meshes[id(data)].point_data[key] = values
            else:
                meshes[id(data)].cell_data[key] = [values]
    return list(meshes.values())


def to_pyvista(run: Results, name: str | None) -> Any:
    try:
        import pyvista
    except ImportError:
        raise InputError("to_pyvista needs PyVista: pip install 'pdeinv[views]'.") from None
    placed = [key for key, f in run.fields.items() if f.mesh is not None or f.points is not None]
    name = chosen_field(run.mapped, name or next(iter(placed), None))
    chosen = run.mapped[name]
    if chosen.mesh is not None:
        (mesh,) = field_meshes({k: f for k, f in run.mapped.items() if f.mesh is chosen.mesh})
        return pyvista.from_meshio(mesh)
    if (points := chosen.positions) is None:
        raise InputError(f"The field '{name}' has neither a mesh nor coordinates.")
    points = points[:, :3]
    cloud = pyvista.PolyData(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    for key in placed:
        if np.array_equal(run.fields[key].points, chosen.points):  # type: ignore[arg-type]
            cloud.point_data.update(named_arrays(run.fields, key))
    return cloud
