"""Programs written against a release keep working. Never edit them: users have such programs too.

A folder named after a release's commit holds the examples of its manual, page by page, and the
imports of its demos.
"""

import importlib
import pickle
import sys
from pathlib import Path

import pytest

import pdeinv
from pdeinv.moved import MOVED
from tests import mpi
from tests.test_docs import PAGES, blocks, run_page

RELEASED = sorted(Path(__file__).parent.glob("*/*.md"))
# `pdeinv run` with cheap steps: the tutorial's 1,800 steps of HMC would take a minute.
QUICK = "--set sampler.type=pcn"


def examples(page):
    return [block[1:] for block in blocks(page) if block.marker or block.language == "python"]


def still_in_the_manual(page):
    """Whether a page of today's manual begins with these very examples, and so runs them."""
    old = examples(page)
    return any(examples(current)[: len(old)] == old for current in PAGES)


@pytest.mark.parametrize(
    "page",
    [page for page in RELEASED if not still_in_the_manual(page)],
    ids=lambda page: f"{page.parent.name}-{page.stem}",
)
def test_released_examples_run(page, tmp_path):
    assert examples(page)
    result = run_page(page, tmp_path, QUICK)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("old", MOVED)
def test_an_old_module_is_the_new_one(old):
    new = importlib.import_module(f"pdeinv.{MOVED[old]}")
    assert importlib.import_module(f"pdeinv.{old}") is new
    assert new.__spec__.name == f"pdeinv.{MOVED[old]}"


def test_old_names_serve_as_attributes_and_in_pickles():
    script = "import pdeinv; assert pdeinv.errors.InputError is pdeinv.InputError"
    assert mpi.run([sys.executable, "-c", script]).returncode == 0
    assert pickle.loads(b"cpdeinv.hyperparameters\nHyperparameter\n.") is pdeinv.Hyperparameter
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("pdeinv.never_there")
