"""What keeping draws adds to a run of cheap steps, and whether its memory grows with the run.

The time is a ratio within one run: that spent on keeping, flushing and reading the draws and on
their groups in posterior.nc, over all the rest. It fails at 3%, or if a run that is four times as
long needs more memory for them. The peak of memory is what Python and NumPy allocate.
"""

import argparse
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

from timing import facies, time_within

import pdeinv
from pdeinv import samplers
from pdeinv.results import outputs
from pdeinv.runs import run, store
from pdeinv.runs.keeper import Keeper

MOST_SHARE, MOST_GROWTH = 0.03, 1.1
TINY_STEP = 1e-7  # always accepted: the repeats after a rejection would share their memory
TIMED = [
    *((Keeper, name) for name in ("add", "write", "flush", "save")),
    (run, "kept_draws"),
    (outputs, "_data_groups"),
]


def sample(
    posterior: pdeinv.Posterior,
    draws: int,
    out: Path | None,
    step: float | None = None,
    **keep: int,
) -> pdeinv.Run:
    settings = {"draws": draws, "seed": 1, "out": out, "force": True, "progress": False}
    return pdeinv.sample(posterior, samplers.PCN(step_size=step), **settings, **keep)


def share_of_time(posterior: pdeinv.Posterior, draws: int, out: Path) -> float:
    found, seconds, spent = time_within(lambda: sample(posterior, draws, out), *TIMED)
    share, size = spent / (seconds - spent), sum(f.stat().st_size for f in out.rglob("draws_*"))
    print(
        f"{draws:,} draws at {1e3 * found.seconds['sampling'] / draws:.2f} ms: {len(found.kept):,} "
        f"kept in {size / 1e6:.1f} MB, for {spent:.3f} of {seconds:.1f} s, which adds {share:.2%}"
    )
    return share


def added_memory(posterior: pdeinv.Posterior, draws: int, out: Path | None, keep: int) -> int:
    """The peak in bytes, less that of a run which keeps no draws."""
    peaks = []
    for count in (0, keep):
        tracemalloc.start()
        with mock.patch.object(store, "write_outputs"):  # its peak would hide that of sampling
            sample(posterior, draws, out, TINY_STEP, keep_draws=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return peaks[1] - peaks[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=32, help="along each side")
    parser.add_argument("--draws", type=int, default=20_000, help="by default, pCN's usual number")
    parser.add_argument("--out", type=Path, default=Path("results/kept_draws"))
    options = parser.parse_args()
    posterior = facies(pdeinv.rectangle((options.cells, options.cells)))
    sample(posterior, 10, options.out)  # imports and compilation belong to neither side
    share = share_of_time(posterior, options.draws, options.out)
    short, growths = options.draws // 10, []
    for place, out in [("in a folder", options.out), ("in memory", None)]:
        added = [added_memory(posterior, draws, out, short // 2) for draws in (short, 4 * short)]
        growths.append(added[1] / added[0])
        print(
            f"About {short // 2:,} draws {place} add {added[0] / 1e6:.1f} MB to the peak of "
            f"{short:,} draws, and {added[1] / 1e6:.1f} MB to that of {4 * short:,}"
        )
    sys.exit(int(share >= MOST_SHARE or max(growths) > MOST_GROWTH))


if __name__ == "__main__":
    main()
