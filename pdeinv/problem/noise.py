"""The keys of [data] that all models share to describe the errors."""

from typing import Any

from pdeinv import likelihoods
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.hyperparameters import Parameter as Positive
from pdeinv.core.hyperparameters import positive_parameter
from pdeinv.likelihoods.student import USUAL_DOF
from pdeinv.problem.context import Context
from pdeinv.problem.parameters import Parameter
from pdeinv.problem.tables import DataSection

_DISTRIBUTIONS = "normal", "student_t"


class NoisyData(DataSection):
    noise_scale: Parameter = 1.0
    noise_distribution: str = "normal"
    noise_dof: Parameter = None

    def positive(self, context: Context, key: str) -> Positive:
        return positive_parameter(key, context.parameter(key, getattr(self, key)))

    def dof(self, context: Context) -> Positive | None:
        """The degrees of freedom of Student-t errors, or None for normal ones."""
        if self.noise_distribution not in _DISTRIBUTIONS:
            raise unknown_name("noise_distribution", self.noise_distribution, _DISTRIBUTIONS)
        if self.noise_distribution == "student_t":
            return USUAL_DOF if self.noise_dof is None else self.positive(context, "noise_dof")
        if self.noise_dof is not None:
            raise InputError('noise_dof needs noise_distribution = "student_t".')
        return None

    def with_errors(self, context: Context, model: Any, data: Any, **options: Any) -> Any:
        """The likelihood. `options` give the errors' size, and the data's names."""
        options["scale"] = self.positive(context, "noise_scale")
        if (dof := self.dof(context)) is None:
            return likelihoods.Gaussian(model, data, **options)
        if "covariance" in options:
            raise InputError("Student-t errors are independent: give noise_sd, not a covariance.")
        return likelihoods.StudentT(model, data, dof=dof, **options)


class CurveData(NoisyData):
    """Readings in time, which may have an error that is smooth along each curve."""

    curve_sd: Parameter = None
    curve_length: Parameter = None
    pumped_factor: float | None = None

    def with_errors(self, context: Context, model: Any, data: Any, **options: Any) -> Any:
        if self.curve_sd is None and (idle := self.given("curve_length", "pumped_factor")):
            raise InputError(f"{min(idle)} needs curve_sd.")
        if self.curve_sd in (None, 0):
            return super().with_errors(context, model, data, **options)
        if self.dof(context) is not None:
            raise InputError(
                'Student-t errors are independent: leave out curve_sd or "student_t". With '
                "curve_sd, remove the outliers that the verdict names."
            )
        if "covariance" in options:
            raise InputError("curve_sd goes with noise_sd, not with a covariance.")
        options |= {k: self.positive(context, k) for k in self.given("curve_sd", "curve_length")}
        options |= {"scale": self.positive(context, "noise_scale"), **self.given("pumped_factor")}
        return likelihoods.Curves(model, data, **options)
