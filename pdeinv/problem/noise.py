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
