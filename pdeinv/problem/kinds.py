"""The kinds of data in a problem file: [model] with [data], and each [more_data.NAME]."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.problem.context import Context
from pdeinv.problem.field_values import FieldValues
from pdeinv.problem.section import BadDataError, BadKeyError, Resolver, parse, parse_one_of

FIRST = "data"  # what results call the data of [data]


class Kind(NamedTuple):
    """The sections of a model and of its data. A model's section may lack the optional methods."""

    name: str
    model: Any
    data: Any

    def _own(self, context: Context) -> Context:
        return context if self.name == FIRST else replace(context, prefix=f"{self.name}_")

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Say which table an error comes from, unless it does so itself."""
        try:
            yield
        except InputError as error:
            if self.name == FIRST and isinstance(error, BadDataError):
                raise
            table = "model" if self.name == FIRST else f"more_data.{self.name}"
            raise BadDataError(f"{table}: {error}") from None

    def sites(self, context: Context) -> Array:
        """Rows (x, y, radius or 0) of all wells and sensors."""
        if not hasattr(self.model, "sites"):
            raise InputError(
                "This model's sensors cannot place a mesh: give the mesh another shape."
            )
        return self.model.sites(self._own(context), self.data)

    def field_priors(self, context: Context) -> dict[str, Any]:
        """Those of the model's further unknown fields."""
        has_any = hasattr(self.model, "field_priors")
        return self.model.field_priors(self._own(context)) if has_any else {}

    def likelihood(self, context: Context) -> Any:
        return self.model.likelihood(self._own(context), self.data)

    def forward_table(self, context: Context) -> tuple[Any, Callable[[Array], Any]] | None:
        """The model and the table of its predictions, if it has them without a likelihood."""
        has_one = hasattr(self.model, "forward_table")
        return (
            self.model.forward_table(Context(context.comm, context.mesh), self.data)
            if has_one
            else None
        )


def parse_kinds(
    document: dict[str, Any], models: Mapping[str, Any], resolve: Resolver
) -> list[Kind]:
    model = parse_one_of(models, document["model"], resolve, "model")
    kinds = [Kind(FIRST, model, parse(model.data_section, document["data"], resolve, "data"))]
    more = document.get("more_data", {})
    if not isinstance(more, dict) or not all(isinstance(table, dict) for table in more.values()):
        raise BadKeyError("more_data", "Give each table a name, as in [more_data.heads].")
    for name, table in more.items():
        where, keys = f"more_data.{name}", dict(table)
        if not name.isidentifier() or name == FIRST:
            raise BadKeyError(where, f"Use a name of letters, digits and _, other than '{FIRST}'.")
        if "model" in keys and "type" not in keys:
            model = parse_one_of(models, keys.pop("model"), resolve, f"{where}.model")
        elif keys.pop("type", None) == "field_values" and "model" not in keys:
            model = FieldValues()
        else:
            raise BadKeyError(
                where, 'Give either type = "field_values", or a model = { type = "darcy", ... }.'
            )
        sections = (model, *(kind.model for kind in kinds))
        if len(fields := {getattr(each, "field_name", "") for each in sections} - {""}) > 1:
            raise BadKeyError(
                where, f"[prior] cannot be both the {' and the '.join(sorted(fields))}."
            )
        data = parse(model.data_section, keys, resolve, where)
        file = replace(data.file, key=f"{where}.file")  # so that remedies name this table
        kinds.append(Kind(name, model, data.model_copy(update={"file": file})))
    return kinds
