"""Modules that programs written for an earlier release import under another name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    **{name: f"core.{name}" for name in ("arrays", "errors", "hyperparameters", "limits")},
    **{name: f"inference.{name}" for name in ("gradient_check", "posterior", "prior_draws")},
    **{f"samplers.{name}": f"inference.{name}" for name in ("laplace", "map_point")},
    "protocols": "core.protocols",
    "runs.diagnostics": "results.diagnostics",
    "runs.summaries": "results.fields",
    "inputs": "files",
    "inputs.mesh_files": "files.meshes.reading",
    "inputs.tables": "files.tables.reading",
}


class MovedModules:
    """Imports an old name as the very module that took its place, so that no class exists twice."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == "pdeinv" and old in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do, as it is replaced at once."""

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f"pdeinv.{new}")
