"""The report's second question: what did I learn?"""

from functools import partial

import numpy as np

from pdeinv.core.protocols import FieldKey
from pdeinv.report import chain_plots
from pdeinv.report.field_panels import extent, is_table, panels, seen
from pdeinv.report.markup import Answer, Html, grid, number, picture, table, tag
from pdeinv.report.model_panels import mesh_panel, state_panels
from pdeinv.report.scene import Scene, class_numbers, scene_of_run
from pdeinv.report.statistics import value_range
from pdeinv.report.trust import TRACE_SIZE
from pdeinv.results.estimates import estimate_rows, units_note, worth_a_table
from pdeinv.results.fields import PRIOR_SCORES, unknowns
from pdeinv.results.verdict import Results

_MOST_UNKNOWNS, _MOST_HYPERPARAMETERS, _MOST_QUANTITIES, _MOST_ROWS = 6, 20, 4, 60
_SCORES_OF_INTERVAL = (-1.6449, 1.6449)


def findings(run: Results) -> Answer:
    if not run.fields or not run.draws:
        text = (
            "The fields and hyperparameters are summarised once every chain has left its warm-up."
        )
        return Answer("plain", "Nothing yet.", [tag("p", text)])
    scene, body, sentences = scene_of_run(run), [], []
    if run.approximation is not None:
        text = f"All of this is from the Laplace approximation. {run.approximation.headline}"
        body.append(tag("p", text, class_="caution"))
    elif run.warnings and run.finished:
        text = "Until the run can be trusted, the uncertainty shown here is probably too small."
        body.append(tag("p", text, class_="caution"))
    if worth_a_table(run, run.estimates):
        header, *rows = estimate_rows(run.estimates)
        body.append(tag("div", table(header, rows), class_="estimates"))
        body += [tag("p", note) for note in [units_note(run.estimates)] if note]
    listed = unknowns(run.fields)
    for name in listed[:_MOST_UNKNOWNS]:
        plain = f"The {run.model_notes.field_name or 'field'}"
        body.append(tag("h3", f"The unknown {name.part}" if name.part else plain))
        sentences.append(_against_truth(scene, name) or _against_truth(scene, name.latent))
        # The first sentence is the answer, and stands above.
        if note := sentences[-1] if len(sentences) > 1 else _marks(scene):
            body.append(tag("p", note))
        body += panels(scene, name)
    if others := [name.part for name in listed[_MOST_UNKNOWNS:]]:
        body.append(tag("p", f"Not shown, but there for pdeinv.plots.field: {', '.join(others)}."))
    body += mesh_panel(scene)
    if run.state is not None:
        text = f"The model was solved again at {run.state_draws:,} of the draws for these pictures."
        body += [tag("h3", f"The {run.state_name}"), tag("p", text)]
        body += state_panels(scene, run.state_key)

    if run.hyperparameters:
        body += [
            tag("h3", "Hyperparameters"),
            *_scalars(run, [*run.hyperparameters], _MOST_HYPERPARAMETERS),
        ]
    standard = {"probe", "misfit", *(name.probe for name in listed), *run.hyperparameters}
    if quantities := [label for label in run.diagnostics if label.split("[")[0] not in standard]:
        body += [tag("h3", "Quantities"), *_scalars(run, quantities, _MOST_QUANTITIES)]
    return Answer("plain", sentences[0] or _summaries(run) or _headline(scene, listed[0]), body)


def _summaries(run: Results) -> str:
    """What a pumping test is made for."""
    if not run.model_notes.pumped:
        return ""
    parts = []
    for name, own in (run.model_notes.meanings | run.summaries).items():
        if own in ("transmissivity", "storativity"):
            middle, low, high, *_ = run.estimates[name]
            unit = f" {run.model_notes.unit(own)}".rstrip()
            parts.append(f"The {own} is {middle:.3g}{unit} (90%: {low:.3g} to {high:.3g}).")
    return " ".join(sorted(parts, reverse=True))


def _marks(scene: Scene) -> str:
    if scene.domain is None or scene.domain.points.shape[1] == 1:
        return ""
    faint = "; those far from a slice are faint" * (scene.domain.points.shape[1] == 3)
    if scene.electrodes is not None:
        return f"White discs mark the electrodes{faint}."
    some = scene.sensors is not None and len(scene.sensors)
    return f"White dots mark the sensors{faint}." if some else ""


def _against_truth(scene: Scene, name: FieldKey) -> str:
    summary = scene.fields[name]
    if summary.truth is None or is_table(summary):
        return ""
    truth, where = seen(scene, name, "truth"), f"of the {extent(scene, name)}"
    if summary.probability is not None and (classes := summary.classes) is not None:
        right = classes[class_numbers(classes, truth)] == seen(scene, name, "estimate")
        return f"The most probable class is the true one in {right.mean():.0%} {where}."
    share = np.mean(np.abs(truth - seen(scene, name, "mean")) <= 2 * seen(scene, name, "sd"))
    return f"The truth is within two standard deviations of the mean in {share:.0%} {where}."


def _headline(scene: Scene, name: FieldKey) -> str:
    summary = scene.fields[name]
    if summary.probability is not None:
        share = np.mean(seen(scene, name, "uncertainty") <= 0.1)
        return f"The class is at least 90% certain in {share:.0%} of the {extent(scene, name)}."
    (low, high), sd = value_range([seen(scene, name, "mean")]), np.median(seen(scene, name, "sd"))
    mean = (
        f"is {summary.mean.item():.3g}"
        if summary.mean.size == 1
        else f"runs from {low:.3g} to {high:.3g}"
    )
    return f"The mean {mean}, with a typical standard deviation of {sd:.2g}."


def _scalars(run: Results, labels: list[str], most_drawn: int) -> list[Html]:
    rows, pictures = [], []
    for label in labels[:_MOST_ROWS]:
        draws = chain_plots.scalar(run.traces, label)
        if not (draws := draws[np.isfinite(draws)]).size:
            rows.append([label, "–", "–"])
            continue
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], method="inverted_cdf")
        rows.append([label, number(median), f"{low:.4g} to {high:.4g}"])
        if notes := run.hyperparameters.get(label):
            if notes["discrete"]:
                ends = np.take(notes["quantiles"], PRIOR_SCORES.searchsorted(_SCORES_OF_INTERVAL))
            else:
                ends = np.interp(_SCORES_OF_INTERVAL, PRIOR_SCORES, notes["quantiles"])
            rows[-1].append("{:.3g} to {:.3g}".format(*ends))
            rows[-1] += [number(notes["truth"])] if "truth" in notes else []
        if len(rows) <= most_drawn:
            for plot in (chain_plots.marginal, chain_plots.trace)[: 2 - run.approximate]:
                pictures.append(picture(partial(plot, run, label), TRACE_SIZE))
    header = ["", "median", "90% interval", "the prior's 90%", "truth"][: max(map(len, rows))]
    parts = [table(header, rows), grid("wide", pictures)]
    if len(labels) > most_drawn:
        parts.append(tag("p", "pdeinv.plots.marginal and trace draw the others."))
    return parts
