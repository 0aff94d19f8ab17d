"""The report: one HTML file that needs no other, and no script."""

from __future__ import annotations

import secrets
from importlib import resources
from os import PathLike
from pathlib import Path

import pdeinv
from pdeinv.errors import InputError, StorageError
from pdeinv.report.findings import findings
from pdeinv.report.goodness import goodness
from pdeinv.report.markup import Html, tag
from pdeinv.report.style import own_settings
from pdeinv.report.trust import diagnostics_table, trust, verdict
from pdeinv.runs.progress import duration
from pdeinv.runs.run import Run

REPORT = "report.html"
_QUESTIONS = (
    ("trust", "Can I trust this run?", trust),
    ("learn", "What did I learn?", findings),
    ("fit", "Does the model fit?", goodness),
)
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)


def _size(run: Run) -> str:
    draws = f"{run.draws:,} draw{'s' * (run.draws != 1)}"
    return f"{run.chains} chain{'s' * (run.chains > 1)} of {draws}"


def page(run: Run) -> str:
    cards, sections = [], []
    for count, (key, question, ask) in enumerate(_QUESTIONS, start=1):
        with own_settings():
            tone, headline, body = ask(run)
        cards.append(
            tag("a", tag("span", question), tag("b", headline), href=f"#{key}", class_=tone)
        )
        heading = tag("h2", tag("i", count), question), tag("p", headline, class_=f"answer {tone}")
        sections.append(tag("section", *heading, *body, id=key))

    name = run.folder.resolve().name if run.folder else "A run"
    facts = (
        f"{_size(run)}, with {run.settings['warmup']:,} steps of warm-up, in "
        f"{duration(sum(run.seconds.values()))}. Sampler: {run.sampler}."
    )
    header = tag("header", tag("small", "pdeinv report"), tag("h1", name), tag("p", facts))
    solves = "".join(f" · {count:,} {kind} solves" for kind, count in run.solves.items())
    footer = tag("footer", f"pdeinv {pdeinv.__version__} · seed {run.settings['seed']}{solves}")
    sheet = Html(resources.files("pdeinv.report").joinpath("page.css").read_text("utf-8"))
    head = tag("head", Html(_HEAD), tag("title", f"{name} · pdeinv report"), tag("style", sheet))
    main = tag("main", header, tag("nav", *cards), *sections, footer)
    return f"<!doctype html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _target(run: Run, path: str | PathLike[str] | None) -> Path:
    if path is None:
        if run.folder is None:
            raise InputError("The run has no folder, so give the report a path.")
        return run.folder / REPORT
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html, unlike {path}.")
    return Path(path)


def write_report(run: Run, path: str | PathLike[str] | None = None) -> Path:
    target, content = _target(run, path), page(run).encode(errors="replace")
    # A name of its own, since several ranks or a running job may write the same report
    partial = target.with_name(f".report.{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot write {target}: {error.strerror}.") from None
    return target


def notebook_summary(run: Run) -> str:
    """Without a style sheet, which would reach the rest of the notebook."""
    tone, headline = verdict(run)
    colour = {"good": "#23926b", "bad": "#d9640a", "plain": "#8a929c"}[tone]
    parts = [tag("p", tag("b", _size(run)), f": {run.sampler}.")]
    parts.append(tag("p", "Can I trust this run? ", tag("b", headline)))
    if run.warnings:
        parts.append(tag("ul", *(tag("li", text) for text in run.warnings)))
    if run.draws:
        parts += diagnostics_table(run, most=12)
    return str(tag("div", *parts, style=f"border-left:4px solid {colour};padding-left:1em"))
