"""How far the chains go in each round, and what follows it: more draws, more warm-up or the end.

All of it is decided by the draws alone, so a seed repeats and a resumed run is the unbroken one.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from pdeinv.core.limits import limit
from pdeinv.results.doubts import Cause
from pdeinv.results.verdict import Results
from pdeinv.runs.settings import Settings

_GROWTH = 1.1  # of the draws, from one round to the next
_FIRST_DRAWS, _MOST_DRAWS = 0.1, 200  # times the kernel's usual draws
_MOST_WARMUPS = 4
_UNSETTLED_R_HAT = 1.2


class WarmupSpan(NamedTuple):
    """The steps of one warm-up, counted from 1. A `cautious` one seeks shorter steps."""

    first: int
    last: int
    cautious: bool = False


class NextRound(Enum):
    DRAWS = auto()
    WARMUP = auto()
    CAUTIOUS_WARMUP = auto()
    END = auto()


class Schedule:
    """Shared by the chains of a run.

    Attributes:
        warmups: The first warm-up and any later ones. Draws before the last count as warm-up.
        end: The step at which the present round ends.
        expected: A guess at the last step of all.
        ended: Whether the last round is over.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self.ended = settings, False
        self.warmups = [WarmupSpan(1, settings.warmup)]
        self.begin_round(0)

    @property
    def warmup(self) -> int:
        return self.warmups[-1].last

    def begin_round(self, least: int) -> None:
        """Set the earliest end of a round that is not before this step."""
        settings, draws = self._settings, self._settings.draws
        if settings.open_ended:
            draws = math.ceil(_FIRST_DRAWS * settings.sampler.usual_draws)
            while self.warmup + draws * settings.thin < least:
                draws = math.ceil(_GROWTH * draws)
        self.expected = self.end = self.warmup + draws * settings.thin

    def judge(self, run: Results) -> NextRound:
        """What is to follow a round whose draws are `run`."""
        convergence, usual = run.convergence, self._settings.sampler.usual_draws
        causes = {doubt.cause for doubt in convergence.doubts}
        width = sum(trace[0, 0].size for trace in run.traces.values())
        storable = limit("STORED_VALUES") / (width * run.chains) - self.warmup / self._settings.thin
        if Cause.UNDEFINED in causes or _GROWTH * run.draws + 1 > storable:
            return NextRound.END
        if len(self.warmups) < _MOST_WARMUPS:
            if Cause.DIVERGENCES in causes and run.divergences > 2:
                return NextRound.CAUTIOUS_WARMUP
            judged = run.draws >= 2 * _FIRST_DRAWS * usual and Cause.MODES not in causes
            if judged and not convergence.r_hat.value <= _UNSETTLED_R_HAT:
                return NextRound.WARMUP
        if Cause.MODES not in causes and (
            Cause.SHORT in causes or (Cause.DIVERGENCES in causes and run.divergences <= 2)
        ):
            hopeless = run.draws * convergence.shortfall > _MOST_DRAWS * usual
            frozen = math.isnan(convergence.ess.value) and run.draws >= usual
            return NextRound.END if hopeless or frozen else NextRound.DRAWS
        # A chain may only have been caught on its way in, which a new warm-up can mend.
        caught = causes & {Cause.MODES, Cause.STUCK}
        return NextRound.WARMUP if caught and len(self.warmups) == 1 else NextRound.END

    def follow(self, decision: NextRound, shortfall: float) -> None:
        """Go on to the next round, if there is one."""
        if decision is NextRound.END:
            self.ended = True
            return
        thin, expected = self._settings.thin, self.warmup + (self.end - self.warmup) * shortfall
        if decision is not NextRound.DRAWS:
            usual = max(self._settings.warmup, self._settings.sampler.usual_warmup)
            length = thin * math.ceil(usual * 2 ** (len(self.warmups) - 1) / thin)
            cautious = decision is NextRound.CAUTIOUS_WARMUP
            self.warmups.append(WarmupSpan(self.end + 1, self.end + length, cautious))
            expected = 0
        self.begin_round(self.end + 1)
        self.expected = max(self.end, math.ceil(expected))
