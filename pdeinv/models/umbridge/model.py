"""A UM-Bridge server's model: what it offers, and how fields become its inputs."""

import json
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, NoDerivativeError, SolveError, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.protocols import Linearization
from pdeinv.models.function import Function, Spaces, comm_of, declared
from pdeinv.models.umbridge.server import Server
from pdeinv.parallel.failure import on_root


class _Offer(NamedTuple):
    actions: set[str]
    inputs: list[int]
    outputs: list[int]


class UMBridge(Function):
    """Predicts data by a model that a UM-Bridge server runs. It needs the extra `umbridge`.

    The first rank of each chain sends the whole field in natural order, one input for each
    unknown, and joins the outputs end to end. The server's Gradient and ApplyJacobian are used if
    it has them. A request that fails raises `SolveError`, which rejects a proposal. A server that
    is lost raises `PdeinvError`, which stops the run.

    Args:
        url: The server's address, as "http://HOST:PORT".
        name: The model's name on that server.
        space: Where the model wants the field, such as `prior.space` or `mesh.cells`; for several
            unknowns, a dict of these in the order of the inputs.
        hyperparameters: Unknown scalars, whose values fill the further inputs in this order.
        config: The model's options, sent with every request.
        timeout: The seconds that one request may take.

    Attributes:
        size: The number of predicted data.
    """

    def __init__(
        self,
        url: str,
        name: str,
        space: Spaces,
        *,
        hyperparameters: Sequence[Hyperparameter] = (),
        config: Mapping[str, object] | None = None,
        timeout: float = 600.0,
    ) -> None:
        self._server, scalars = Server(url, timeout), declared(hyperparameters)
        self._header = {"name": name, "config": _as_json(config)}
        self._title = f"The UM-Bridge model '{name}'"
        actions, self._inputs, self._outputs = on_root(comm_of(space), self._inquire)
        if "Evaluate" not in actions:
            raise InputError(f"{self._title} does not support Evaluate.")
        self._check_inputs(space, scalars)
        self.size = sum(self._outputs)
        super().__init__(
            self._evaluate,
            adjoint=self._gradient if "Gradient" in actions else None,
            jacobian=self._apply_jacobian if "ApplyJacobian" in actions else None,
            hyperparameters=scalars,
            space=space,
            one_rank=True,
        )

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        if self._adjoint is None:
            raise NoDerivativeError(f"{self._title} has no derivative: it lacks Gradient.")
        return super().linearize(values, theta)

    def _inquire(self) -> _Offer:
        ask, header = self._server.ask, self._header
        try:
            version, names = ask(
                "Info", None, lambda r: (r["protocolVersion"], [*map(str, r["models"])])
            )
            if version != 1:
                raise InputError(f"{self._server.title} speaks protocol {version!r}, not 1.0.")
            if header["name"] not in names:
                raise unknown_name("UM-Bridge model", header["name"], names)
            support = ask("ModelInfo", {"name": header["name"]}, lambda r: dict(r["support"]))
            return _Offer(
                {action for action, offered in support.items() if offered},
                ask("InputSizes", header, lambda r: [*map(operator.index, r["inputSizes"])]),
                ask("OutputSizes", header, lambda r: [*map(operator.index, r["outputSizes"])]),
            )
        except SolveError as error:
            raise InputError(str(error)) from None

    def _check_inputs(self, space: Spaces, scalars: Sequence[Hyperparameter]) -> None:
        spaces = space if isinstance(space, Mapping) else {"the field": space}
        sizes, inputs = [own.size for own in spaces.values()], self._inputs
        if inputs[: len(sizes)] != sizes or sum(inputs[len(sizes) :]) != len(scalars):
            sent = [f"{name} ({own.size})" for name, own in spaces.items()]
            raise InputError(
                f"{self._title} takes inputs of sizes {inputs}, but would get "
                f"{', '.join(sent + [f'{h.name} (1)' for h in scalars])}."
            )

    def _message(self, field: Any, theta: Theta) -> dict[str, Any]:
        inputs, scalars = self._listed(field), iter(theta.values())
        further = [[float(next(scalars)) for _ in range(n)] for n in self._inputs[len(inputs) :]]
        return {**self._header, "input": inputs + further}

    def _listed(self, field: Any) -> list[list[float]]:
        parts = list(field.values()) if isinstance(field, Mapping) else [field]
        if any(part.ndim != 1 for part in parts):
            raise InputError(f"{self._title} takes one value an entry, but the field has several.")
        return [_sendable(part) for part in parts]

    def _evaluate(self, field: Any, theta: Theta) -> Array:
        def joined(reply: Any) -> Array:
            pairs = zip(reply["output"], self._outputs, strict=True)
            return np.concatenate([_vector(*pair) for pair in pairs])

        return self._server.solve("Evaluate", self._message(field, theta), joined)

    def _derivative(self, action: str, message: dict[str, Any], size: int, **own: Any) -> Array:
        """One block of it: the protocol takes one input and one output at a time."""
        return self._server.solve(action, message | own, lambda r: _vector(r["output"], size))

    def _gradient(self, field: Any, weights: Array, theta: Theta) -> Any:
        message, several = self._message(field, theta), isinstance(field, Mapping)
        parts = [_sendable(part) for part in np.split(weights, np.cumsum(self._outputs)[:-1])]
        sums = [
            sum(
                self._derivative("Gradient", message, size, inWrt=i, outWrt=o, sens=part)
                for o, part in enumerate(parts)
            )
            for i, size in enumerate(self._inputs[: len(field) if several else 1])
        ]
        return dict(zip(field, sums, strict=True)) if several else sums[0]

    def _apply_jacobian(self, field: Any, change: Any, theta: Theta) -> Array:
        message, parts = self._message(field, theta), self._listed(change)
        sums = [
            sum(
                self._derivative("ApplyJacobian", message, size, inWrt=i, outWrt=o, vec=part)
                for i, part in enumerate(parts)
            )
            for o, size in enumerate(self._outputs)
        ]
        return np.hstack(sums)


def _as_json(config: Mapping[str, object] | None) -> dict[str, Any]:
    """A copy in plain types."""
    try:
        own = {**({} if config is None else config)}
        return json.loads(json.dumps(own, allow_nan=False, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError("config must be a dict of finite numbers, text, lists or dicts.") from None


def _sendable(values: Array) -> list[float]:
    if not np.isfinite(values).all():  # JSON has no such numbers
        raise SolveError("The values for the UM-Bridge server are not all finite.")
    return values.tolist()


def _vector(listed: Any, size: int) -> Array:
    """Raises what `Server.ask` turns into a message. The C++ server writes NaN as null."""
    values = np.array([np.nan if value is None else value for value in listed])
    if values.shape != (size,) or values.dtype.kind not in "if":
        raise ValueError
    if not np.isfinite(values).all():
        raise FloatingPointError
    return values.astype(float)
