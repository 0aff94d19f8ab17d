"""Progress on standard error: a bar on a terminal, and occasional plain lines in a log."""

import math
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pdeinv.results.text import duration

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 300.0
_REDRAW_SECONDS = 0.2


def _on_terminal() -> bool:
    """mpirun gives its ranks pipes, so there it is the launcher's own stream that tells.

    Open MPI 5's, whose process is called prterun, passes on only whole lines, and so no bar.
    """
    if sys.stderr.isatty():
        return True
    with suppress(OSError, ValueError):
        process = Path("/proc", str(os.getppid()))
        for _ in range(2):
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec")):
                return str((process / "fd" / "2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False


class Progress:
    """Shows `done` of `total` steps, the rate, the time left and the acceptance. Once the draws
    have been judged, the least ESS and the worst R-hat take the acceptance's place.

    Args:
        deadline: When the run stops at the latest, by `time.perf_counter`.
        unit: What is counted.
    """

    def __init__(
        self, shown: bool, done: int, total: int, deadline: float = math.inf, unit: str = "steps"
    ) -> None:
        self._shown, self._total, self._deadline, self._unit = shown, total, deadline, unit
        self._figures = ""
        self._began = time.monotonic()
        self._first, self._next_line = done, _FIRST_LINE_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._shown and _on_terminal():
            from rich import console, progress

            self._bar = progress.Progress(
                "{task.description:8}",
                progress.BarColumn(20),
                "{task.fields[status]}",
                console=console.Console(stderr=True, force_terminal=True),
                auto_refresh=False,
                transient=True,
            )
            self._task = self._bar.add_task("", total=self._total, status="")
            self._bar.start()
            self._bar.console.show_cursor()  # or a kill would leave the terminal without one
            self._next_line = 0.0
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def judged(self, total: int, ess: float, r_hat: float) -> None:
        """Take in the figures of a round, and a new guess at the steps in all."""
        self._next_line *= bool(self._figures)  # a log gets the first figures at once
        self._total, self._figures = total, f"least ESS {ess:,.0f}  worst R-hat {r_hat:.3f}"

    def update(self, done: int, phase: str, acceptance: float | None = None) -> None:
        elapsed = time.monotonic() - self._began
        if not self._shown or elapsed < self._next_line:
            return
        rate = max(done - self._first, 1) / elapsed
        phase = phase.replace("warmup", "warm-up")
        left = max(min((self._total - done) / rate, self._deadline - time.perf_counter()), 0)
        figures = self._figures or ("" if acceptance is None else f"acceptance {acceptance:.2f}")
        status = (
            f"{done / self._total:4.0%}  {rate:,.{2 * (rate < 10)}f} {self._unit}/s  "
            f"{duration(left)} left  {figures}"
        ).rstrip()
        if self._bar is None:
            print(f"{phase:8} {status}", file=sys.stderr, flush=True)
            self._next_line = elapsed + min(max(elapsed, _FIRST_LINE_SECONDS), _LONGEST_SILENCE)
        else:
            self._next_line = elapsed + _REDRAW_SECONDS
            self._bar.update(
                self._task,
                description=phase,
                completed=done,
                total=self._total,
                status=status,
                refresh=True,
            )
