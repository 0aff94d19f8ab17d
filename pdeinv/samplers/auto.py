"""Choosing the start, the kernel and the preconditioner for a problem."""

from collections.abc import Mapping
from dataclasses import dataclass

from pdeinv.core.errors import NoCoarseModelError, NoDerivativeError
from pdeinv.inference.map_point import differentiable
from pdeinv.inference.posterior import Posterior
from pdeinv.samplers.guided import GuidedHMC
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.pcn import PCN
from pdeinv.samplers.rescaling import has_few_data, noise_levels

_SCREEN_PAYS = 8000  # cells, below which the coarse solve and the prior cost most of a step


@dataclass(frozen=True)
class Auto:
    """Picks a kernel from what the posterior offers, never from timings, so runs repeat.

    It is `GuidedHMC` if there is a gradient, or if smoothing the level sets gives one. Otherwise
    it is pCN, screened if there is a coarse model.
    """

    def choose(self, posterior: Posterior) -> Kernel:
        """The kernel for this posterior."""
        try:
            differentiable(posterior)
        except NoDerivativeError:
            return PCN(delayed_acceptance=_screen_pays(posterior))
        if _curvature_varies(posterior):
            return GuidedHMC()
        return GuidedHMC(preconditioner="learned", leapfrog_steps=64)


def _curvature_varies(posterior: Posterior) -> bool:
    """Whether its average serves better than its value at one point."""
    if posterior.missing_derivative is not None or posterior.has_level_set:
        return True
    if posterior.sloped:
        return False
    # The average has too few directions for many data, and is too rough to follow a noise level.
    absorbable = posterior.continuous_only_in(posterior.prior_adapter)
    return bool(absorbable) and has_few_data(posterior) and not noise_levels(posterior)


def _screen_pays(posterior: Posterior) -> bool:
    space = posterior.model_adapter.space
    spaces = space.values() if isinstance(space, Mapping) else [space]
    size = max(0 if each is None else each.size for each in spaces)
    try:
        return (posterior.coarse_model is not None or size >= _SCREEN_PAYS) and bool(
            posterior.coarse
        )
    except NoCoarseModelError:
        return False


def usual_start(posterior: Posterior, kernel: Kernel, far_apart: bool) -> str:
    if kernel.preconditioner in ("none", "averaged"):
        return "prior"
    # A level set's MAP point is far smoother than its draws, and pCN would take long to roughen it.
    return "map" if posterior.missing_derivative is None and not far_apart else "fitted_draw"
