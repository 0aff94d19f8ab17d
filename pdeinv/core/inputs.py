"""The `space` of several models that read one prior."""

from collections.abc import Mapping
from typing import Any

from pdeinv.core.errors import InputError


class Inputs(dict[tuple[str, str | None], Any]):
    """Each space that is wanted, by a kind of data and the name of an unknown.

    The name is None for a model that has a single space, or none. Values on `Inputs` are a dict
    with the same keys. So each model gets the field straight from the prior, as it would alone.

    Args:
        spaces, field_names: By kind, its model's `space`, and its `field_name` or "".
    """

    def __init__(self, spaces: Mapping[str, Any], field_names: Mapping[str, str]) -> None:
        self.spaces, self.field_names = dict(spaces), dict(field_names)
        for kind, space in spaces.items():
            self.update(self.keyed(kind, space))

    def keyed(self, kind: str, values: Any) -> dict[tuple[str, str | None], Any]:
        """What one kind's model takes, under these keys."""
        several = isinstance(self.spaces[kind], Mapping)
        return {(kind, name): own for name, own in (values if several else {None: values}).items()}

    def own(self, kind: str, values: Mapping[Any, Any]) -> Any:
        """The reverse of `keyed`."""
        space = self.spaces[kind]
        if isinstance(space, Mapping):
            return {name: values[kind, name] for name in space}
        return values[kind, None]

    def unknowns(self, source: Any) -> dict[tuple[str, str | None], str | None]:
        """For each key, which unknown of a prior on `source` it is; None for all that it gives."""
        if isinstance(source, Mapping):
            return {key: self._among(source, *key) for key in self}
        for kind, space in self.spaces.items():
            if isinstance(space, Mapping):
                raise InputError(
                    f"The prior gives one unnamed field, but the model of {kind} needs {[*space]}."
                )
        named = {name: kind for kind, name in self.field_names.items() if name}
        if len(named) > 1:
            needs = " and ".join(f"{kind} needs the {name}" for name, kind in named.items())
            raise InputError(f"The prior gives one field, but {needs}.")
        return dict.fromkeys(self)

    def _among(self, source: Mapping[str, Any], kind: str, name: str | None) -> str | None:
        if name is None and self.spaces[kind] is None:
            return None
        if (name := name or self.field_names[kind]) not in source:
            wanted = f"'{name}'" if name else "one of them: name it in the model's field_name"
            raise InputError(
                f"The prior gives {[*source]}, but the model of {kind} needs {wanted}."
            )
        return name
