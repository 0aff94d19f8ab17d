"""The reasons not to trust a run."""

from enum import Enum, auto
from typing import NamedTuple

# The chance of a false alarm that each test of the model is allowed, however much it compares.
# A posterior draw is as likely as the truth, so its residuals, its white noise and its scores are
# standard normal if the model is right. Their posterior means vary less, which errs on that side.
FALSE_ALARM = 0.002


class Cause(Enum):
    """Why a run is in doubt. Those up to `ONE_CHAIN` keep it from having converged."""

    SHORT = auto()
    MODES = auto()
    STUCK = auto()
    UNDEFINED = auto()
    DIVERGENCES = auto()
    UNVISITED_MODE = auto()
    APPROXIMATE = auto()
    ONE_CHAIN = auto()
    UNFINISHED = auto()
    LOW_ACCEPTANCE = auto()
    FAILED_SOLVES = auto()
    MISFIT = auto()
    OUTLIERS = auto()
    PATTERN = auto()
    UNEXPLAINED = auto()
    PRIOR_CONFLICT = auto()
    REFERENCE = auto()
    LENGTH_SCALE = auto()
    MODEL = auto()


class Doubt(NamedTuple):
    cause: Cause
    text: str


class Flaw(NamedTuple):
    """A way in which the model does not fit: a clause that says what is seen, and its remedy."""

    cause: Cause
    finding: str
    advice: str


def largest_by_chance(count: int, freedom: float = 1e9) -> float:
    """What the largest of so many standard normal numbers seldom exceeds, in size.

    Args:
        freedom: The degrees of freedom of their standard deviation, if that is estimated.
    """
    from scipy.special import stdtrit

    return float(-stdtrit(freedom, FALSE_ALARM / (2 * count)))
