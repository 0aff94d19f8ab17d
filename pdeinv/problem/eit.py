"""The tables of an EIT problem: the [model] and its [data]."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PrivateAttr, create_model

from pdeinv import models
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.files.instruments import load_eit, stored_patterns
from pdeinv.files.tables.reading import read_matrix
from pdeinv.files.tables.table_file import TableFile
from pdeinv.models.eit.drift import Drift
from pdeinv.models.eit.reference import ReferenceFit, as_data, noise_sd
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context
from pdeinv.problem.noise import NoisyData
from pdeinv.problem.parameters import Parameter, ParameterOrValues
from pdeinv.problem.section import Resolver, Section, checked_by, in_data, parse
from pdeinv.problem.tables import InputTable, names_a_table, table_or

_PATTERNS = "injections", "measurements"
_KINDS_OF_DRIFT: dict[str, Any] = dict.fromkeys(Drift._fields, (float, 0.0))
_DriftTable = create_model("Drift", __base__=Section, **_KINDS_OF_DRIFT)


def _parse_drift(table: Any, resolve: Resolver) -> Section:
    return parse(_DriftTable, table, resolve)


class EITData(NoisyData):
    noise_sd: Parameter
    relative_sd: float = 0.0
    reference: InputTable | None = None
    difference: bool = True
    fit_gains: bool = False
    drift: Annotated[Any, checked_by(_parse_drift)] = None

    _fit: ReferenceFit | None = PrivateAttr(None)

    def likelihood(
        self, context: Context, model: Any, voltages: Array, fit: ReferenceFit | None = None
    ) -> Any:
        """A scenario brings the `fit` of its run."""
        sd = context.parameter("noise_sd", self.noise_sd)
        if isinstance(sd, Hyperparameter) and (self.relative_sd or self.reference):
            raise InputError("With reference or relative_sd, infer noise_scale, not noise_sd.")
        if self.reference is None:
            if needless := self.given("difference", "fit_gains", "drift"):
                raise InputError(f"{next(iter(needless))} needs a reference.")
            data = as_data(str(self.file), voltages, model)
            sd = noise_sd(data, sd, self.relative_sd) if self.relative_sd else sd
            return self.with_errors(context, model, data, sd=sd)
        if fit is None:
            reference = on_root(context.comm, lambda: self._reference(model, voltages))
            fit = self._fit = models.fit_reference(model, reference, gains=self.fit_gains)
        drift = dict(self.drift or {})
        noise = {"sd": sd, "relative_sd": self.relative_sd, "dof": self.dof(context)}
        noise["scale"] = self.positive(context, "noise_scale")
        return fit.likelihood(voltages, difference=self.difference, **noise, **drift)

    def _reference(self, model: Any, voltages: Array) -> Array:
        """The reference's voltages, for the amplitudes of the data's patterns."""
        assert self.reference is not None
        found = load_eit(self.reference, voltages.shape)
        reference, wanted = found.voltages, ~np.isnan(voltages)
        if reference.shape != voltages.shape:
            raise InputError(
                f"{self.reference} has {len(reference)} injections of {reference.shape[1]} "
                f"measurements, but {self.file} has {len(voltages)} of {voltages.shape[1]}."
            )
        own = stored_patterns(self.source)
        for name, axis in zip(_PATTERNS, (1, 0), strict=True):
            theirs, ours = getattr(found, name), own.get(name)
            if theirs is not None:
                factors = _factors(theirs, getattr(model, name) if ours is None else ours)
                used = (wanted & ~np.isnan(reference)).any(axis=axis)
                if (differs := np.isnan(factors) & used).any():
                    raise InputError(
                        f"{name[:-1].capitalize()} {differs.argmax() + 1} of {self.reference} "
                        f"is not the same pattern as in {self.file}."
                    )
                reference = reference * np.expand_dims(factors, axis)
        return reference

    def columns_of(self, model: Any, predicted: Array) -> dict[str, Array]:
        """The table that `pdeinv forward` writes."""
        return {**model.data_names, "value": predicted}


def _factors(patterns: Array, wanted: Array) -> Array:
    """What turns each column of `patterns` into that of `wanted`; NaN where nothing does."""
    if patterns.shape != wanted.shape:
        return np.full(wanted.shape[1], np.nan)
    with np.errstate(invalid="ignore"):
        factors = (patterns * wanted).sum(axis=0) / (patterns**2).sum(axis=0)
    gaps = np.abs(factors * patterns - wanted).max(axis=0)
    return np.where(gaps < 0.01 * np.abs(wanted).max(axis=0), factors, np.nan)


def _parse_patterns(value: Any, resolve: Resolver) -> Any:
    if not isinstance(value, list | str):
        raise InputError(f"Expected a pattern's name, a file or a list of rows, not {value!r}.")
    return value


def _names_a_file(value: Any) -> bool:
    return bool(Path(value).suffix) if isinstance(value, str) else names_a_table(value)


class EIT(Section):
    data_section: ClassVar[type[Section]] = EITData

    injections: Annotated[Any, table_or(_parse_patterns, _names_a_file)] = None
    measurements: Annotated[Any, table_or(_parse_patterns, _names_a_file)] = None
    current: float | None = None
    impedance: ParameterOrValues = None
    ground: str | None = None
    electrodes: list[str] | None = None
    degree: int | None = None
    solver: str | None = None

    _plain: Any = PrivateAttr(None)  # the model before any calibration

    def model(self, context: Context, data: EITData, patterns: dict[str, Any]) -> Any:
        """`patterns` are the injections, the measurements and the current, as far as known."""
        settings = self.given("impedance", "ground", "electrodes", "degree", "solver")
        if "impedance" in settings:
            settings["impedance"] = context.parameter("impedance", self.impedance)
            if data.reference and isinstance(settings["impedance"], Hyperparameter):
                raise InputError("The impedances are fitted to the reference: give a number.")
        files = {key: file for key, file in patterns.items() if isinstance(file, TableFile)}
        read = on_root(context.comm, lambda: {k: read_matrix(file) for k, file in files.items()})
        settings |= patterns | read
        return models.EIT(context.mesh, **settings)

    def likelihood(self, context: Context, data: EITData) -> Any:
        def patterns() -> dict[str, Any]:
            stored, given = stored_patterns(data.source), self.given(*_PATTERNS, "current")
            if twice := [key for key in given if _held(key, stored)]:
                raise InputError(f"{data.file} holds its own patterns: leave out {twice[0]}.")
            return stored | given

        model = self._plain = self.model(context, data, on_root(context.comm, patterns))
        shape = model.injections.shape[1], model.measurements.shape[1]
        with in_data():
            voltages = on_root(context.comm, lambda: load_eit(data.source, shape).voltages)
            return data.likelihood(context, model, voltages)


def _held(key: str, stored: dict[str, Array]) -> bool:
    return ("injections" if key == "current" else key) in stored
