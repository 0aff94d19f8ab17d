"""The tables of a problem with pumping tests: the [model], and its [data] of drawdown curves."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PrivateAttr

from pdeinv import models
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.campaign import Campaign
from pdeinv.files.pumping.data import PumpingData, measured, planned, wells_of
from pdeinv.files.pumping.thinning import USUAL_PER_DECADE
from pdeinv.files.tables.table_file import TableFile
from pdeinv.parallel.failure import on_root
from pdeinv.problem.aquifer import Source, built
from pdeinv.problem.context import Context
from pdeinv.problem.noise import CurveData
from pdeinv.problem.parameters import Distribution, Parameter, parse_parameter
from pdeinv.problem.priors import PriorSection, parse_prior
from pdeinv.problem.section import BadDataError, Resolver, Section, checked_by, in_data, parse
from pdeinv.problem.tables import InputTable, table_or

_DENSE = 50  # readings in one curve


class Drawdowns(CurveData):
    noise_sd: Parameter = None
    quantity: str | None = None
    date_order: str | None = None
    readings_per_decade: int = USUAL_PER_DECADE

    def likelihood(self, context: Context, model: Any, read: PumpingData) -> Any:
        sd: Any = read.sd
        if self.noise_sd is not None:
            sd = self.positive(context, "noise_sd")
            if read.sd is not None:
                notice(f"{self.file}: the column sd was ignored, since noise_sd overrides it.")
        elif sd is None:
            raise InputError(f"Give noise_sd, or a column sd in {self.file}.")
        elif not (sd > 0).all():
            raise InputError(f"{self.file}, row {read.rows[~(sd > 0)][0]}: sd must be positive.")
        (test, well), most = Counter(row[:2] for row in read.readings).most_common(1)[0]
        if most > _DENSE and self.curve_sd is None:
            notice(
                f"{self.file}: the errors of all {most} readings of '{well}' in the test '{test}' "
                "count as independent, so the intervals may be too narrow. Give curve_sd for an "
                "error that is smooth along each curve, or curve_sd = 0 if there is none."
            )
        names = {**model.data_names, "row": read.rows}
        return self.with_errors(context, model, read.drawdowns, sd=sd, names=names)


class _River(Section):
    conductance: Parameter


def _river(table: Any, resolve: Resolver) -> dict[str, Any]:
    return parse(_River, table, resolve).given()


def _storativity(value: Any, resolve: Resolver) -> Any:
    is_field = isinstance(value, dict) and "type" in value
    return (parse_prior if is_field else parse_parameter)(value, resolve)


class PumpingTests(Section):
    data_section: ClassVar[type[Section]] = Drawdowns

    wells: InputTable
    tests: InputTable
    storativity: Annotated[Any, table_or(_storativity)]
    resistance: Parameter = None
    skin: Source = 0.0  # like a source, one parameter or a table of them by name
    fixed_head: list[str] | str | None = None
    rivers: dict[str, Annotated[Any, checked_by(_river)]] | None = None
    length_unit: str | None = None
    time_unit: str | None = None
    degree: int | None = None
    solver: str | None = None

    _campaign: Campaign | None = PrivateAttr(None)
    _taken: PumpingData | None = PrivateAttr(None)  # what the likelihood holds

    def campaign(self, data: Drawdowns, blanks: bool = False) -> Campaign:
        options = self.length_unit, self.time_unit, data.quantity, data.date_order
        return Campaign((self.wells, self.tests, data.source), *options, blanks)

    def _read[T](self, context: Context, data: Drawdowns, take: Callable[[Campaign], T]) -> T:
        """What `take` makes of the tables, which the first rank reads once for all."""

        def work() -> T:
            if self._campaign is None:
                self._campaign = self.campaign(data)
            return take(self._campaign)

        try:
            return on_root(context.comm, work)
        except InputError as error:  # It names its file, which may be of [model] or of [data].
            raise BadDataError(str(error)) from None

    def sites(self, context: Context, data: Drawdowns) -> Array:
        return np.array(list(self._read(context, data, wells_of).values()))

    def field_priors(self, context: Context) -> dict[str, Any]:
        if not isinstance(self.storativity, PriorSection):
            return {}
        if self.storativity.transform is None:
            raise InputError('storativity must be positive: give its prior transform = "exp".')
        return {"storativity": self.storativity.build(context, "storativity_")}

    def likelihood(self, context: Context, data: Drawdowns) -> Any:
        read = self._read(context, data, lambda tables: measured(tables, data.readings_per_decade))
        self._campaign, self._taken = None, read  # A logger's cells take much memory.
        model = self._model(context, read)
        with in_data():
            return data.likelihood(context, model, read)

    def forward_table(
        self, context: Context, data: Drawdowns
    ) -> tuple[Any, Callable[[Array], Any]]:
        """The model of all the data's rows, and what turns its prediction into their table."""
        read, labels, after = self._read(context, data, planned)

        def columns_of(predicted: Array) -> dict[str, Any]:
            drawdowns = np.zeros(len(after))
            drawdowns[np.flatnonzero(after)] = predicted
            return {**labels, "drawdown": drawdowns}

        # The likelihood may yet be built, or have been, with the same names.
        return self._model(replace(context, _hyperparameters=set()), read), columns_of

    def _model(self, context: Context, read: PumpingData) -> Any:
        storativity, skin = self.storativity, self.skin
        if isinstance(file := storativity, TableFile):
            storativity = lambda x: context.nearest(file, x.T)  # noqa: E731
        if isinstance(skin, Distribution):
            pumped = [well for rates in read.tests.values() for well in rates]
            skin = dict.fromkeys(pumped, skin.model_copy(update={"name": None}))
        rivers = built(context, self.rivers or {}, "rivers")
        return models.PumpingTests(
            context.mesh,
            read.wells,
            read.tests,
            read.readings,
            storativity="field"
            if isinstance(storativity, PriorSection)
            else context.parameter("storativity", storativity),
            resistance=context.parameter("resistance", self.resistance),
            skin=built(context, skin, getattr(self.skin, "name", None) or "skin"),
            rivers={name: river["conductance"] for name, river in rivers.items()} or None,
            length_unit=read.units["length_unit"],
            time_unit=read.units["time_unit"],
            **self.given("fixed_head", "degree", "solver"),
        )
