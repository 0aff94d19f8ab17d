"""Imports run one way, the stubs tell the truth, and pyproject.toml names what is imported."""

import ast
import importlib
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "pdeinv"

# A part imports only from the rows above its own.
LAYERS = [
    ["errors"],
    ["arrays", "limits"],
    ["parallel"],
    ["fem"],
    ["protocols", "quantiles"],
    ["hyperparameters"],
    ["priors", "models", "prior_draws"],
    ["likelihoods", "posterior"],
    ["samplers", "gradient_check"],
    ["runs"],
    ["report", "inputs", "classification"],
    ["plots"],
    ["cli"],
    ["__init__", "__main__"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
# Conveniences that reach upwards. They import inside a function, so that no cycle forms.
ON_USE = {
    ("runs/run.py", "report"),  # a run draws and converts itself
    ("models/eit/reference.py", "likelihoods"),  # a reference measurement gives the likelihood
}


def imports_of(node, package, on_use=False):
    """(dotted name, whether inside a function) for each import, but those for type checkers."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, on_use) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from ((f"{module}.{alias.name}", on_use) for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports_of(child, package, on_use or isinstance(node, ast.FunctionDef))


def package_of(path):
    return ".".join(path.parent.relative_to(ROOT).parts)


def part_of(file):
    return file.split("/")[0].removesuffix(".py")


@cache
def all_imports():
    return [
        (path.relative_to(PACKAGE).as_posix(), name.split("."), on_use)
        for path in sorted(PACKAGE.rglob("*.py"))
        for name, on_use in imports_of(ast.parse(path.read_bytes()), package_of(path))
    ]


def imports_between_parts():
    for file, (top, *rest), on_use in all_imports():
        if top == "pdeinv" and rest and rest[0] in LEVEL and rest[0] != part_of(file):
            yield file, rest[0], on_use


def test_every_part_has_a_layer():
    parts = {part_of(path.relative_to(PACKAGE).as_posix()) for path in PACKAGE.rglob("*.py")}
    assert parts == set(LEVEL)


def test_imports_run_one_way():
    upwards = {
        (file, part)
        for file, part, on_use in imports_between_parts()
        if LEVEL[part] >= LEVEL[part_of(file)] and not (on_use and (file, part) in ON_USE)
    }
    assert not upwards


def test_samplers_see_only_the_posterior():
    seen = {part for file, part, _ in imports_between_parts() if part_of(file) == "samplers"}
    assert "posterior" in seen
    assert not seen & {"fem", "priors", "models", "likelihoods"}


def test_only_the_backend_loads_dolfinx():
    """It loads MPI first, and turns a missing library into one clear message."""
    libraries = {"dolfinx", "petsc4py", "basix", "ufl"}
    assert {file for file, name, _ in all_imports() if name[0] in libraries} == {
        "parallel/backend.py"
    }


def test_the_dependencies_are_what_the_package_imports():
    def names(requirements):
        return {re.match(r"[\w-]+", text)[0].lower().replace("_", "-") for text in requirements}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    optional = {"dolfinx", "petsc4py", "basix", "ufl", "mpi4py", "pyvista", "arviz"}
    modules = {name[0] for _, name, _ in all_imports()} - sys.stdlib_module_names
    providers = packages_distributions()
    imported = names(providers[module][0] for module in modules - optional - {"pdeinv"})
    assert imported | {"h5netcdf"} == names(project["dependencies"])  # xarray imports h5netcdf


@pytest.mark.parametrize("stub", sorted(PACKAGE.rglob("__init__.pyi")), ids=package_of)
def test_every_name_in_a_stub_resolves(stub):
    package = importlib.import_module(package_of(stub))
    declared = [name for name, _ in imports_of(ast.parse(stub.read_bytes()), package.__name__)]
    assert sorted(package.__all__) == sorted(name.rpartition(".")[2] for name in declared)
    for module, _, name in (name.rpartition(".") for name in declared):
        # A function named like its module is hidden by it, once that has been imported.
        defined = getattr(importlib.import_module(module), name)
        assert getattr(package, name) is defined
