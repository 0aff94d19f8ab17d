"""The keys of a Darcy problem that describe the aquifer: inflows, rivers and levels."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.table_file import TableFile
from pdeinv.problem.context import Context
from pdeinv.problem.parameters import Parameter, parse_parameter
from pdeinv.problem.section import BadKeyError, Resolver, Section, checked_by, parse
from pdeinv.problem.tables import table_or

_NEIGHBOURS = 30


def _by_name(parse_one: Callable[[Any, Resolver], Any]) -> Callable[[Any, Resolver], Any]:
    def parse_all(table: Any, resolve: Resolver) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise InputError(f"Expected a table of values by name, not {table!r}.")
        parsed = {}
        for name, value in table.items():
            try:
                parsed[name] = parse_one(value, resolve)
            except BadKeyError as error:
                raise BadKeyError(f"{name}.{error.key}".rstrip("."), error.text) from None
            except InputError as error:
                raise BadKeyError(name, str(error)) from None
        return parsed

    return parse_all


def _source(value: Any, resolve: Resolver) -> Any:
    by_region = isinstance(value, dict) and "distribution" not in value
    return (_by_name(parse_parameter) if by_region else parse_parameter)(value, resolve)


def _number(value: Any, resolve: Resolver) -> float:
    if type(value) not in (int, float):
        raise InputError(f"Expected a number, or a file's name in quotes, not {value!r}.")
    return float(value)


Source = Annotated[Any, checked_by(_source)]
Fluxes = Annotated[Any, checked_by(_by_name(parse_parameter))]
Level = Annotated[Any, table_or(_number)]  # a number, or a table of coordinates and values


class _River(Section):
    stage: Level
    conductance: Parameter


class _Experiment(Section):
    source: Source = None
    flux: Fluxes = None
    stages: dict[str, Level] | None = None


def _sections(kind: type[Section]) -> Any:
    return checked_by(_by_name(lambda table, resolve: parse(kind, table, resolve).given()))


Rivers = Annotated[Any, _sections(_River)]
Experiments = Annotated[Any, _sections(_Experiment)]


def built(context: Context, settings: Any, *path: str) -> Any:
    """Nested settings with hyperparameters for distributions, and functions for tables.

    A hyperparameter is named after its keys, as "source_north" is, or "creek_conductance".
    """
    if isinstance(settings, dict):
        return {key: built(context, value, *path, key) for key, value in settings.items()}
    if isinstance(settings, TableFile):
        return _surface(context, settings)
    words = "_".join(path[1:] if path[0] in ("rivers", "experiments") else path)
    name = "".join(c if f"_{c}".isidentifier() else "_" for c in words)
    return context.parameter(name if name.isidentifier() else f"_{name}", settings)


def _surface(context: Context, file: TableFile) -> Callable[[Array], Array]:
    """Linear between the rows of a table, also if they lie on a line. Beyond, it levels off."""
    from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
    from scipy.spatial import QhullError

    table = context.table(file, ["value"])
    notice_ignored(table, file)
    known, first, same = np.unique(context.points(table), True, True, axis=0)
    values = table["value"][first]
    if (differs := values[same] != table["value"]).any():
        raise InputError(f"{file}, row {table.rows[differs][0]}: an earlier row has another value.")
    lower, upper = context.mesh.bounds
    margin = (upper - lower).max() / 2
    if np.ptp(values) and not ((known > lower - margin) & (known < upper + margin)).all(1).any():
        raise InputError(
            f"{file}: no row lies near the mesh. Check the coordinates and their unit."
        )
    if not np.ptp(values):
        return lambda x: np.full(x.shape[1], values[0])
    known = known - lower  # map coordinates in the millions would cost digits
    beyond = RBFInterpolator(known, values, min(len(known), _NEIGHBOURS), kernel="linear")
    try:
        between = LinearNDInterpolator(known, values)
    except (QhullError, ValueError):  # the rows span no area
        between = None

    def level(x: Array) -> Array:
        points = x.T - lower
        result = between(points) if between else np.full(len(points), np.nan)
        if (outside := np.isnan(result)).any():
            result[outside] = beyond(points[outside])
        return result

    return level
