"""A run's problem file with other keys, on the run's own mesh and prior."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.parallel.failure import on_root, together
from pdeinv.problem.copies import as_sampled
from pdeinv.problem.document import apply_overrides, find_file
from pdeinv.problem.eit import EIT
from pdeinv.problem.kinds import FIRST, Kind, parse_kinds
from pdeinv.problem.plans.eit import plan_eit
from pdeinv.problem.plans.plan import Origin, Plan
from pdeinv.problem.plans.points import plan_points
from pdeinv.problem.plans.pumping import plan_pumping
from pdeinv.problem.priors import PriorSection
from pdeinv.problem.problem import MODELS
from pdeinv.problem.pumping import PumpingTests
from pdeinv.runs.folder import read_record
from pdeinv.runs.run import Run

_REFUSALS = {
    "mesh": "The draws belong to the run's own mesh, so another mesh needs a new run.",
    "prior": "The draws belong to the run's own prior, so another prior needs a new run.",
    "sampler": "A prediction does not sample. For more draws, resume the run; for another "
    "sampler, start a new run.",
    "output": "This says what a run records, which a prediction cannot change. For other places, "
    "set data.file to a table of them.",
}
_PLANS: dict[type, Any] = {PumpingTests: plan_pumping, EIT: plan_eit}


class _Copy(str):
    """A file's name in the run's problem file, as against the same name in a scenario."""


def changed_plan(
    run: Run, keys: Mapping[str, Any], name: str | None, typical: Callable[[Any], Array]
) -> tuple[str, Plan, list[Path]]:
    """The kind of data that the `keys` change or that has the `name`, its plan, and its files."""
    problem, by_kind = run.problem, _by_kind(keys)
    if len(by_kind := ({} if name is None else {name: set()}) | by_kind) > 1:
        raise InputError(
            f"A table holds one kind of data, so predict {' and '.join(by_kind)} one at a time."
        )
    name, changed = next(iter(by_kind.items()), (FIRST, set()))
    files, read = on_root(run._world, lambda: _files(run)), list[Path]()

    def resolve(file: str) -> Path:
        own = file in files and (isinstance(file, _Copy) or not Path(file).is_file())
        read.append(files[file] if own else find_file(Path(), set(), file))
        return read[-1]

    with together(run._world):
        document = _with_copies(problem._document, files)
        before = {kind.name: kind for kind in parse_kinds(document, MODELS, resolve)}
        apply_overrides(document, keys)
        kinds = {kind.name: kind for kind in parse_kinds(document, MODELS, resolve)}
    if (kind := kinds.get(name)) is None:
        raise unknown_name("kind of data", name, kinds)
    _require_same_field(kind, [*before.values()])
    for key, value in _fixed(problem._document, document):
        notice(
            f"The run inferred {key}, which this scenario sets to {value}. That is a what-if: the "
            "draws of the field were fitted with other values, and that uncertainty is left out."
        )
    built, likelihood = None, None
    if name in before and type(before[name].model) is type(kind.model):
        built = next(old for old in problem._kinds if old.name == name)
        likelihood = problem.likelihood.parts[name] if len(before) > 1 else problem.likelihood
    origin = Origin(built, likelihood, before.get(name), frozenset(changed), typical)
    units = run.posterior.model_adapter.model_notes.units.copy
    context = kind._own(replace(problem._context, _hyperparameters=set(), units=units))
    plan = _PLANS.get(type(kind.model), plan_points)(context, kind.model, kind.data, origin)
    return name, plan, read


def _files(run: Run) -> dict[str, Path]:
    """A run that is still in memory knows its files by their first places."""
    if run.folder is None or not run.folder.is_dir():
        return run.problem._files
    return as_sampled(run.problem._files, read_record(run.folder).get("inputs", {}), run.folder)


def _by_kind(keys: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each kind of data, the keys of its model and of its own table that are set."""
    found: dict[str, set[str]] = {}
    for key, value in keys.items():
        table = str(key).partition(".")[0]
        if table in _REFUSALS:
            raise InputError(f"Cannot set {key}. {_REFUSALS[table]}")
        if table not in ("model", "data", "more_data"):
            raise unknown_name("table", table, ("model", "data", "more_data"))
        for path in _paths(key.split("."), value):
            name, *rest = (path[1:] or ["?"]) if table == "more_data" else [FIRST, *path[1:]]
            found.setdefault(name, set()).update(
                [part for part in rest if part != "model"][:1] or ["type"]
            )
    return found


def _paths(path: list[str], value: Any) -> Iterator[list[str]]:
    if not isinstance(value, Mapping) or not value:
        yield path
    else:
        for key, inner in value.items():
            yield from _paths([*path, str(key)], inner)


def _with_copies(value: Any, files: Mapping[str, Path]) -> Any:
    if isinstance(value, dict):
        return {key: _with_copies(inner, files) for key, inner in value.items()}
    return _Copy(value) if isinstance(value, str) and value in files else value


def _fixed(old: Any, new: Any, *path: str) -> Iterator[tuple[str, Any]]:
    """The keys that had a distribution or a field's prior, and now have a value."""
    if not isinstance(old, dict):
        return
    if "distribution" in old or (path[-1:] == ("storativity",) and "type" in old):
        if not (isinstance(new, dict) and {"distribution", "type"} & {*new}):
            yield ".".join(path), "its default" if new is None else new
        return
    for key, inner in old.items():
        if isinstance(new, dict) and key not in new and path[-1:] == ("more_data",):
            continue
        yield from _fixed(inner, new.get(key) if isinstance(new, dict) else new, *path, key)


def _require_same_field(kind: Kind, before: list[Kind]) -> None:
    def meaning(section: Any) -> str:
        return (
            "electrical conductivity"
            if isinstance(section, EIT)
            else getattr(section, "field_name", "")
        )

    known = {meaning(old.model) for old in before}
    if (wanted := meaning(kind.model)) and wanted not in known:
        raise InputError(
            f"The run's field is the {max(known)}, but this model needs the {wanted}. "
            "That needs a new run."
        )
    storativity = getattr(kind.model, "storativity", None)
    if isinstance(storativity, PriorSection) and not any(
        storativity == getattr(old.model, "storativity", None) for old in before
    ):
        raise InputError(f"Cannot set the prior of the storativity. {_REFUSALS['prior']}")
