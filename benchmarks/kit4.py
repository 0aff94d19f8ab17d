"""The KIT4 tank: a homogeneous fit to its water, and the two objects of case 4_4.

The settings are those of demos/ktc2023.toml, with this tank's geometry. The archive's photograph
shows a metal ring to the right of the centre and a plastic cylinder below it (model-labelled).
"""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import pdeinv

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PDEINV_DATA", ROOT.parent / "shared" / "data")) / "kit4"
TANK = {"radius": 0.14, "electrodes": 16, "width": 0.025, "first_angle": 90.0, "clockwise": True}


def water_error() -> float:
    water = pdeinv.read_eit(DATA / "datamat_1_0.mat")
    patterns = {"injections": water.injections, "measurements": water.measurements}
    model = pdeinv.models.EIT(pdeinv.disc(**TANK), **patterns)
    return pdeinv.models.fit_reference(model, water.voltages).error


def objects(images: dict[str, Any]) -> list[tuple[str, float, float, float]]:
    """The class, centre and equivalent radius of each connected patch of the estimate."""
    x, y = np.meshgrid(images["x"], images["y"])
    found, pixel = [], images["x"][1] - images["x"][0]
    for name, value in zip(("resistive", "conductive"), images["classes"][::2], strict=True):
        patches, count = ndimage.label(images["estimate"] == value)
        for patch in (patches == number + 1 for number in range(count)):
            found.append(
                (name, x[patch].mean(), y[patch].mean(), pixel * (patch.sum() / np.pi) ** 0.5)
            )
    return found


def case_4_4() -> Any:
    overrides = {
        "mesh": {"shape": "disc", **TANK, "cell_size": 0.01},
        "prior.tau": 50.0,
        "model.ground": "mean",
        "data.file": str(DATA / "datamat_4_4.mat"),
        "data.reference": str(DATA / "datamat_1_0.mat"),
    }
    return pdeinv.read_problem(ROOT / "demos" / "ktc2023.toml", overrides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="results/kit4")
    out = parser.parse_args().out
    print(f"A homogeneous model misses the water's data by {water_error():.2%}.")
    run = case_4_4().sample(out, force=True, progress=False)
    for name, x, y, radius in objects(pdeinv.images(run)):
        print(f"A {name} object of radius {radius:.3f} m at ({x:.3f}, {y:.3f}) m.")


if __name__ == "__main__":
    main()
