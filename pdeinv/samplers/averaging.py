"""The warm-up for level sets: from smooth steps to sharp ones, about an averaged curvature."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.inference.map_point import minimize
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.centring import Centring, CentringFit
from pdeinv.samplers.curvature import PROBES, AveragedCurvature, curvature_probes
from pdeinv.samplers.guided import STEP_POWER
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import StepInfo
from pdeinv.samplers.scan import SLACK, STATIONS, Scan
from pdeinv.samplers.state import Spring, State, Target, Tuning
from pdeinv.samplers.warmup import Warmup

_WIDTH = 0.1  # of the smoothed posterior that is explored, and whose curvature is probed
# Interfaces are stiff locally but free to wander, so the curvature overstates what the data fix.
_LIGHT, _CUT = 0.02, 1.5
_SHORT = 10  # leapfrog steps
_ROUGH_FIT = 1.0, 20  # its tolerance and most iterations
_FIRST_WIDTH, _NARROWEST, _WIDEST = 0.05, 1e-3, 1.0
_KEPT_SHARE = 0.75  # of the acceptance under the guide, which the sharp test is to leave
_AT_STATION, _TO_ARRIVE = 20, 6  # trajectories


class Stage(NamedTuple):
    """A stretch of warm-up, at whose end the preconditioner is fitted again.

    Attributes:
        width: The chain samples the posterior smoothed by this much; for 0, the posterior itself.
        most_steps: Of a trajectory, if fewer than the kernel allows.
        weight: Of the curvature in the preconditioner that the stage runs with.
        task: What else it is for: "scan", "centre", "continue" (the last stage's average) or
            "settle" (only the step size and the width).
    """

    steps: int
    width: float
    most_steps: int | None = None
    weight: float = _LIGHT
    task: str = ""


_APPROACH = [Stage(steps, _WIDTH, _SHORT, 1.0) for steps in (10, 15, 20)]
_TUNING = [
    Stage(20, _WIDTH, 2 * _SHORT, 1.0),
    Stage(50, _WIDTH, 40, task="centre"),
    Stage(30, _WIDTH, 40),
    Stage(80, 0.0, task="continue"),
    Stage(59, 0.0, task="settle"),
]
_SCAN = Stage(len(STATIONS), _WIDTH, _SHORT, 0.1, "scan")
_FEWEST_FOR_SCAN = 150  # other steps of the warm-up


class AveragingWarmup(Warmup):
    """Tunes the step size, the guide's width, a preconditioner and a partial centring."""

    def __init__(self, posterior: Posterior, kernel: Kernel, stream: RandomStream) -> None:
        super().__init__(posterior, kernel, stream)
        self._layout, self._sharp = posterior.noise, posterior.missing_derivative is not None
        self._scanned = [h.name for h in posterior.absorbed] if posterior.has_level_set else []
        self._width, self._widths = _FIRST_WIDTH * self._sharp, list[float]()
        self._curvature = AveragedCurvature.empty(self._layout)
        self._scan: Scan | None = None
        self._profiles: dict[str, Any] = {}

    def _stages(self) -> list[Stage]:
        """All of them, stretched to the warm-up's length. Each step of a scan is a station."""
        scans = [_SCAN] * len(self._scanned)
        if len(self.steps) < _FEWEST_FOR_SCAN + len(scans) * _SCAN.steps:
            scans = []
        room = len(self.steps) - len(scans) * _SCAN.steps
        factor = room / sum(stage.steps for stage in _APPROACH + _TUNING)
        approach, tuning = (
            [stage._replace(steps=int(factor * stage.steps)) for stage in stages]
            for stages in (_APPROACH, _TUNING)
        )
        spare = room - sum(stage.steps for stage in approach + tuning)
        tuning[-1] = tuning[-1]._replace(steps=tuning[-1].steps + spare)
        return [stage for stage in approach + scans + tuning if stage.steps]

    def _place(self, step: int) -> tuple[Stage, int, int]:
        """The stage of a step, the steps of it before this one, and the scans before it."""
        done, scans = step - self.steps.start, 0
        for stage in self._stages() if step in self.steps else ():
            if done < stage.steps:
                return stage, done, scans
            done, scans = done - stage.steps, scans + (stage.task == "scan")
        return Stage(0, 0.0, task="settle"), 1, 0

    def target(self, step: int) -> Target:
        stage, done, scans = self._place(step)
        posterior = self._posterior.smoothed(stage.width) if stage.width else self._posterior
        spring = Spring(self._units[scans], STATIONS[done], SLACK) if stage.task == "scan" else None
        return Target(posterior, bool(stage.width) or not self._sharp, spring=spring)

    def tunings(self, step: int) -> dict[str, Tuning]:
        stage, size = self._place(step)[0], self.step_sizes[FIELD].value
        return {FIELD: Tuning(None, size, 0.0 if stage.width else self._width, stage.most_steps)}

    def begin(self, state: State) -> State:
        self._widths, first, noise = [], self.steps.start, state.point.noise
        # A trajectory would turn a poor fit into speed, and be flung far out of the prior.
        with suppress(SolveError):
            smooth = self._posterior.smoothed(_WIDTH)
            noise = minimize(smooth, noise, state.point.theta, noise, *_ROUGH_FIT)[0]
        state = self.target(first).state(noise, state.scores)
        self._probe_afresh(state, self._place(first)[0])
        return self._enter(first, state, noise, None)

    def learn(self, step: int, state: State, infos: dict[str, StepInfo]) -> State:
        stage, done, scans = self._place(step)
        late = stage.task == "settle" and done >= stage.steps // 5
        self._adapt(infos[FIELD], stage, late)
        for name in infos.keys() - {FIELD}:
            self.step_sizes[name].update(infos[name].probability, late)
        noise, centring = state.point.noise, state.target.centring
        if stage.task == "scan":
            noise = self._visit(step, state, done, self._scanned[scans])
        elif stage.task != "settle":
            self._probe(state, stage, PROBES)
        if step == self.steps[-1]:
            for size in self.step_sizes.values():
                size.settle()
            self._width = math.exp(np.mean(self._widths)) if self._widths else self._width
        if stage.task == "settle" or (stage.task != "scan" and done + 1 < stage.steps):
            return state
        if self._centring_fit is not None:
            centring, self._centring_fit = self._centring_fit.fitted(), None
        return self._enter(step + 1, state, noise, centring)

    def _adapt(self, info: StepInfo, stage: Stage, late: bool) -> None:
        """The step size follows the guide's acceptance, and the width what is lost of it."""
        size = self.step_sizes[FIELD]
        size.updates += 1
        gain = max(0.08, 1.5 / (size.updates + 2))
        guided, exact = info.guide_probability, info.probability
        change = gain * (guided - size.target)
        if self._sharp and not stage.width:
            width = self._width * math.exp(gain * (exact - _KEPT_SHARE * guided))
            width = min(max(width, _NARROWEST), _WIDEST)
            change += STEP_POWER * math.log(width / self._width)
            self._width = width
            self._widths += [math.log(width)] * late
        size.scale(math.exp(change), late)

    def _probe(self, state: State, stage: Stage, count: int) -> None:
        point, centring = state.point, state.target.centring
        with suppress(SolveError):  # the other states will do
            if not stage.width and self._sharp:
                smooth = self._posterior.smoothed(max(self._width, _WIDTH))
                point = smooth.evaluate(point.noise, point.theta, derivatives=True)
            position, probes = point.noise, curvature_probes(point, self._stream, count)
            if self._centring_fit is not None:
                self._centring_fit.add(position, probes)
            if centring is not None:
                position, probes = centring.carry(position, probes)
            self._curvature.add(position, probes)

    def _probe_afresh(self, state: State, stage: Stage, count: int = 6 * PROBES) -> None:
        self._curvature = AveragedCurvature.empty(self._layout)
        self._probe(state, stage, count)

    def _visit(self, step: int, state: State, station: int, name: str) -> Array:
        """Stay at a station of the scan. Returns the noise from which to go on."""
        stage, scores, unit = self._place(step)[0], [], self._units[self._scanned.index(name)]
        for trajectory in range(_AT_STATION):
            state, info = self._kernel.step(self._stream, state.tuned(self.tunings(step)[FIELD]))
            self._adapt(info, stage, late=False)
            if trajectory >= _TO_ARRIVE:
                scores.append(self._layout.dot(unit, state.point.noise))
                self._probe(state, stage, PROBES // 2)
        noise = state.point.noise
        self._scan = self._scan or Scan(noise, noise)
        noise = self._scan.record(station, float(np.mean(scores)), noise)
        if noise is not state.point.noise:  # the curvature here says nothing about there
            self._probe_afresh(state.target.state_at_noise(noise, state.scores), stage)
        if station == len(STATIONS) - 1:
            self._profiles[name] = sorted(
                [score, energy] for score, _, energy in self._scan.profile
            )
            self._scan = None
        return noise

    def _enter(self, step: int, state: State, noise: Array, centring: Centring | None) -> State:
        """The state for a step that begins a stage, with a preconditioner from the one before."""
        stage, done, _ = self._place(step)
        if centring is not None and centring is not state.target.centring:
            centred = replace(state.target, centring=centring)
            self._probe_afresh(centred.state_at_noise(noise, state.scores), stage, 12 * PROBES)
        target, curvature = replace(self.target(step), centring=centring), self._curvature
        spring = target.spring
        gaussian = curvature.preconditioner(stage.weight, _CUT, spring and spring.unit / SLACK)
        if stage.task == "centre" and len(self._units):
            self._centring_fit = CentringFit.about(self._layout, curvature.root, self._units)
        if stage.task != "continue":
            self._curvature = AveragedCurvature.empty(self._layout)
        for size in self.step_sizes.values():
            size.restart()
        if not done and stage.task != "settle":
            self.step_sizes[FIELD].updates = 0
        return replace(target, preconditioner=gaussian).state_at_noise(noise, state.scores)

    def save(self, stored: ArrayStore) -> None:
        super().save(stored)
        stored.notes |= {"width": self._width, "widths": self._widths, "scans": self._profiles}
        self._curvature.save(stored)
        if self._scan is not None:
            self._scan.save(stored, self._layout)

    def restore(self, stored: ArrayStore, gaussian: Preconditioner | None) -> None:
        super().restore(stored, gaussian)
        notes, layout = stored.notes, self._layout
        self._width, self._widths, self._profiles = notes["width"], notes["widths"], notes["scans"]
        self._curvature = AveragedCurvature.restore(stored, layout)
        self._scan = Scan.restore(stored, layout) if "scan" in notes else None
