"""The report: one HTML file that needs no other, and no script."""

import secrets
from importlib import resources
from os import PathLike
from pathlib import Path

from pdeinv import __version__
from pdeinv.core.errors import InputError, StorageError, writing
from pdeinv.report.findings import findings
from pdeinv.report.goodness import goodness
from pdeinv.report.markup import Html, tag
from pdeinv.report.style import own_settings
from pdeinv.report.trust import diagnostics_table, trust, verdict
from pdeinv.results.text import duration, size_text
from pdeinv.results.verdict import FIT_QUESTION, QUESTION, Results

REPORT = "report.html"
_QUESTIONS = (
    ("trust", QUESTION, trust),
    ("learn", "What did I learn?", findings),
    ("fit", FIT_QUESTION, goodness),
)
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)


def page(run: Results) -> str:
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
    warmup = "" if run.approximate else f", with {run.settings['warmup']:,} steps of warm-up,"
    time = duration(sum(run.seconds.values()))
    facts = f"{size_text(run)}{warmup} in {time}. Sampler: {run.sampler}."
    header = tag("header", tag("small", "pdeinv report"), tag("h1", name), tag("p", facts))
    solves = "".join(f" · {count:,} {kind} solves" for kind, count in run.solves.items())
    footer = tag("footer", f"pdeinv {__version__} · seed {run.settings['seed']}{solves}")
    sheet = Html(resources.files("pdeinv.report").joinpath("page.css").read_text("utf-8"))
    head = tag("head", Html(_HEAD), tag("title", f"{name} · pdeinv report"), tag("style", sheet))
    main = tag("main", header, tag("nav", *cards), *sections, footer)
    return f"<!doctype html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _target(run: Results, path: str | PathLike[str] | None) -> Path:
    if path is None:
        if run.folder is None:
            raise InputError("The run has no folder, so give the report a path.")
        return run.folder / REPORT
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html, unlike {path}.")
    return Path(path)


def write_report(run: Results, path: str | PathLike[str] | None = None) -> Path:
    target, content = _target(run, path), page(run).encode(errors="replace")
    # A name of its own, since several ranks or a running job may write the same report
    partial = target.with_name(f".report.{secrets.token_hex(6)}.partial")
    with writing(target, StorageError):
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    return target


def notebook_summary(run: Results) -> str:
    """Without a style sheet, which would reach the rest of the notebook."""
    tone, headline = verdict(run)
    colour = {"good": "#23926b", "bad": "#d9640a", "plain": "#8a929c"}[tone]
    parts = [tag("p", tag("b", size_text(run)), f": {run.sampler}.")]
    parts.append(tag("p", f"{QUESTION} ", tag("b", headline)))
    if run.fits is not None:
        parts.append(tag("p", f"{FIT_QUESTION} ", tag("b", run.verdict.fit.headline)))
    if run.warnings:
        parts.append(tag("ul", *(tag("li", text) for text in run.warnings)))
    if run.draws:
        parts += diagnostics_table(run, most=12)
    return str(tag("div", *parts, style=f"border-left:4px solid {colour};padding-left:1em"))
