"""The one verdict on a run. The terminal, the report, notebooks and summary.json only show it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from pdeinv.results.approximation import Approximation, judge_approximation
from pdeinv.results.conflicts import median
from pdeinv.results.convergence import Convergence, judge_convergence
from pdeinv.results.data import RunData
from pdeinv.results.doubts import Cause, Doubt
from pdeinv.results.estimates import Estimate, estimate
from pdeinv.results.fit import Fit, judge_fit, unjudged_fit

QUESTION, FIT_QUESTION = "Can I trust this run?", "Does the model fit?"
_LEAST_ACCEPTANCE, _MOST_FAILED_SHARE = 0.03, 0.001


class Verdict(NamedTuple):
    """Whether a run can be trusted.

    Attributes:
        headline: The answer in a sentence or two.
        tone: "good", "bad" or "plain".
        doubts: Each reason not to trust it, as a `cause` and a `text` with the remedy.
        fit: The answer to "Does the model fit?".
    """

    headline: str
    tone: str
    doubts: list[Doubt]
    fit: Fit


class Results(RunData):
    """A run's data with its verdict, which is reached when it is first asked for."""

    @cached_property
    def convergence(self) -> Convergence:
        """The worst figures among the diagnostics, and the doubts that they raise."""
        return judge_convergence(self, self.approximation and self.approximation.doubts())

    @cached_property
    def approximation(self) -> Approximation | None:
        """If the run is `approximate`, how far off it is: its `error` in a word, with figures."""
        record = self.laplace_record
        return None if record is None else judge_approximation(self, record)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The `median`, 90% interval (`low`, `high`) and `unit` of each unknown scalar, by name."""
        return estimate(self)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether to trust the run: its `headline`, its `doubts`, and the `fit` of its model."""
        ess, rough = self.convergence.ess.value, self.approximation
        if rough is not None:
            ess = rough.effective_share * self.chains * self.draws
        if rough is None or rough.close:
            fit = judge_fit(self, 1.0 if math.isnan(ess) else ess)
        else:
            fit = unjudged_fit(self, "An approximate run cannot tell.", rough.fit_advice(self))
        of_chains, of_model = list(_of_chains(self, self.convergence)), list(_of_model(self, fit))
        short = any(doubt.cause is Cause.SHORT for doubt in of_chains)
        if of_model and short:
            cause, text = of_model[0]
            also = "to tell whether it has reached the best fit" if fit.flaws else "to trust"
            of_model[0] = Doubt(cause, f"{text} The run is also too short {also}.")
        doubts = [*of_model, *of_chains]  # more draws seldom mend a model, so that comes first
        causes = {doubt.cause for doubt in doubts}
        if rough is not None:
            answer = (
                "No. The model does not fit, and the run is"
                if fit.flaws
                else "Only as a first look: it is"
            )
            headline = f"{answer} approximate. {rough.headline}"
            tone = "plain" if rough.close and len(doubts) == 1 else "bad"
        elif not self.draws:
            headline, tone = "Not yet. The run is still in its warm-up.", "bad"
        elif not causes:
            headline, tone = "Yes. The diagnostics show no problem.", "good"
        elif causes == {Cause.UNFINISHED}:
            headline, tone = "So far, yes, but the run is unfinished.", "plain"
        elif fit.flaws and short:
            headline, tone = "Not yet. The model does not fit, and the run is too short.", "bad"
        elif fit.flaws:
            headline, tone = "No. The model does not fit the data.", "bad"
        else:
            things = "One thing needs" if len(doubts) == 1 else f"{len(doubts)} things need"
            headline, tone = f"Not yet. {things} attention.", "bad"
        return Verdict(headline, tone, doubts, fit)

    @property
    def approximate(self) -> bool:
        """Whether the draws come from the Laplace approximation, and not from the posterior."""
        return self.settings["sampler"].get("type") == "laplace"

    @property
    def converged(self) -> bool:
        """Whether several chains agree on every scalar and all fields, with draws enough."""
        return bool(self.draws) and not self.convergence.doubts

    @property
    def fits(self) -> bool | None:
        """Whether the model explains the data within their noise and its prior; None if unknown."""
        return self.verdict.fit.fits

    @cached_property
    def warnings(self) -> list[str]:
        """The reasons not to trust this run, each with its remedy; empty if there are none."""
        return [doubt.text for doubt in self.verdict.doubts]


def _of_model(run: RunData, fit: Fit) -> Iterator[Doubt]:
    for count, (cause, finding, advice) in enumerate(fit.flaws):
        lead = "Also," if count else "The model does not fit:"
        yield Doubt(cause, f"{lead} {finding}. {advice}")
    if run.draws:
        theta = {name: median(run, name) for name in run.hyperparameters}
        found = (text for each in run.fit_record.correlations for text in each.doubts(theta))
        yield from (Doubt(Cause.LENGTH_SCALE, text) for text in dict.fromkeys(found))
        yield from (Doubt(Cause.MODEL, text) for text in run.fit_record.model_doubts)


def _of_chains(run: RunData, convergence: Convergence) -> Iterator[Doubt]:
    if not run.finished:
        yield Doubt(Cause.UNFINISHED, _unfinished(run))
    yield from convergence.doubts
    if not run.draws:
        return
    if run.finished and run.settings["draws"] == "auto" and convergence.lacks_draws:
        text = (
            "The run stopped itself, since it would need more draws than is practical. Smooth any "
            "level set, fix a hyperparameter, or check that the noise is not stated too small."
        )
        yield Doubt(Cause.SHORT, text)
    for block, rate in run.acceptance.items():
        if rate < _LEAST_ACCEPTANCE and run.laplace_record is None:
            text = (
                f"Only {rate:.1%} of the moves of {block} were accepted. Use a longer warm-up, "
                "and leave the step size to adapt."
            )
            yield Doubt(Cause.LOW_ACCEPTANCE, text)
    if run.failed_share > _MOST_FAILED_SHARE:
        tried = "proposals after warm-up" if run.laplace_record is None else "draws"
        text = (
            f"{run.failed_share:.1%} of the {tried} were rejected because a solve "
            f"failed, so the draws avoid wherever it fails. The last failure: {run.last_failure}"
        )
        yield Doubt(Cause.FAILED_SOLVES, text)


def _unfinished(run: RunData) -> str:
    planned, seconds = run.settings["draws"], run.settings.get("max_seconds")
    place = f"at {run.draws:,} draws" if run.draws else "in its warm-up"
    if planned != "auto":
        place = f"at {run.draws:,} of {planned:,} draws"
    allowed = f" (max_seconds is {seconds:g})" if seconds else ""
    return f"The run is unfinished, {place}{allowed}: resume it."
