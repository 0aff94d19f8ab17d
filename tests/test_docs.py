"""The manual's examples run, its TOML parses, and its links lead somewhere.

A page runs from top to bottom, in a process of its own and a folder that holds only meshes/:
- `python` blocks share one namespace (mark a fragment that cannot run `py`);
- a block after the line `<!-- file: NAME -->` is written to NAME instead;
- an `sh` block after the line `<!-- run -->` is run by bash, with this environment's commands.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest

from tests import mpi, warm

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(
    r"^(?: *<!-- *(?P<marker>run|file:[^\n]*?) *-->\s*\n)?"
    r" *(?P<fence>`{3,})(?P<language>\w*)[^\n]*\n(?P<text>.*?)^ *(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
LINK = re.compile(r"""\]\(([^)\s]+)[^)]*\)|(?:src|href)="([^"]+)"|^\[[^]^]+\]: +(\S+)""", re.M)

# A function, so that mpirun still finds the command itself.
SHELL_SETUP = """pdeinv() {{
    if [ "$1" = run ]; then set -- "$@" {run_options}; fi
    {python} "$(type -P pdeinv)" "$@"
}}"""


class Block(NamedTuple):
    line: int
    language: str
    marker: str
    text: str


def blocks(page):
    source = page.read_text("utf-8")
    return [
        Block(
            source.count("\n", 0, match.start("text")) + 1,
            match["language"],
            match["marker"] or "",
            textwrap.dedent(match["text"]),
        )
        for match in FENCED.finditer(source)
    ]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def run_here(page):
    folder, namespace = Path.cwd(), {"__name__": "__main__"}
    for block in blocks(page):
        if block.marker.startswith("file:"):
            file = folder / block.marker.removeprefix("file:").strip()
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(block.text, "utf-8")
        elif block.marker == "run":
            assert block.language == "sh", f"{page}:{block.line} is not an sh block"
            command = ["bash", "-euo", "pipefail", "-c", block.text]
            # os.environ lacks whatever MPI has set in this process, which could mislead mpirun.
            subprocess.run(command, cwd=folder, env=os.environ, check=True)
        elif block.language == "python":
            padded = "\n" * (block.line - 1) + block.text  # tracebacks give the page's own lines
            exec(compile(padded, page, "exec"), namespace)


def run_page(page, folder, run_options=""):
    """`run_options` are added to each `pdeinv run`."""
    shutil.copytree(ROOT / "meshes", folder / "meshes")
    setup, python = folder / ".bash_env", warm.command()
    setup.write_text(SHELL_SETUP.format(python=shlex.join(python), run_options=run_options))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {"PATH": path, "BASH_ENV": str(setup)}
    return mpi.run([*python, __file__, page], timeout=280, cwd=folder, env=environment)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ +(.+?) *$", prose(page), re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    repeats = [slugs[:index].count(slug) for index, slug in enumerate(slugs)]
    return {f"{slug}-{n}" if n else slug for slug, n in zip(slugs, repeats, strict=True)}


def broken_links(page):
    for match in LINK.finditer(re.sub(r"`[^`]*`", "", prose(page))):
        link = urlsplit(match[match.lastindex])
        target = page.parent / unquote(link.path) if link.path else page
        if link.scheme:
            continue
        into_page = link.fragment and target.suffix == ".md"
        if not target.exists() or (into_page and unquote(link.fragment) not in anchors(target)):
            yield link.geturl()


def pages_with(wanted):
    pages = [page for page in PAGES if any(map(wanted, blocks(page)))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with(lambda block: block.language == "python" or block.marker == "run")
def test_examples_run(page, tmp_path):
    result = run_page(page, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr


@pages_with(lambda block: block.language == "toml")
def test_toml_parses(page):
    for block in blocks(page):
        if block.language == "toml":
            tomllib.loads("\n" * (block.line - 1) + block.text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_a_page_runs_in_order_until_it_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '<!-- file: job/rank.py -->\n```python\nopen("log", "a").write("rank ")\n```\n'
        "```python\nfrom pdeinv.parallel.backend import MPI\n```\n"
        "<!-- run -->\n\n```sh\nmpirun -n 2 python job/rank.py\n```\n"
        "```sh\necho unmarked >>log\n```\n"
        '1. In a list:\n   ```python\n   print(MPI.COMM_SELF.size, file=open("log", "a"))\n   ```\n'
        "<!-- run -->\n```sh\nfalse\necho late >>log\n```\n"
    )
    result = run_page(page, tmp_path)
    assert result.returncode != 0
    assert (tmp_path / "log").read_text() == "rank rank 1\n"


def test_a_command_of_a_page_fails_with_its_message(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- run -->\n```sh\npdeinv check absent.toml\n```\n")
    result = run_page(page, tmp_path)
    assert result.returncode == 1 and "exit status 2" in result.stderr
    assert re.match(r"error: .*absent\.toml", result.stderr)


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("## The `[mesh]`\n[a](page.md#the-mesh) [b](#mesh) ![c](no.png) `f[0](x)`\n")
    assert list(broken_links(page)) == ["#mesh", "no.png"]


if __name__ == "__main__":
    run_here(Path(sys.argv[1]))
