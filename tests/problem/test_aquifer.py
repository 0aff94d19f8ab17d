"""Rivers, a bottom, unknown inflows, radii and experiments in the file of a Darcy problem."""

import warnings

import numpy as np
import pytest

import pdeinv

PROBLEM = """
mesh = { shape = "interval", cells = 8 }
prior = { type = "matern", tau = 3.0, transform = "exp" }
data = { file = "data.csv", noise_sd = 0.01 }
[model]
type = "darcy"
"""
RIVER = "rivers.left = { stage = 10, conductance = 2 }\n"
PLANE = {"mesh": {"shape": "rectangle", "cells": [6, 6]}}


@pytest.fixture
def read(tmp_path):
    """The model, its predictions for a unit field, and the notices."""

    def read(keys, overrides=None, **tables):
        (tmp_path / "problem.toml").write_text(PROBLEM + keys)
        for name, text in ({"data": "x,value|.5,0"} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n"))
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = pdeinv.read_problem(tmp_path / "problem.toml", overrides).likelihood.model
        said = " ".join(str(warning.message) for warning in caught)
        return model, model.evaluate(np.ones(model.mesh.cell_count)), said

    return read


def test_unknowns_are_named_after_their_keys_and_seasons_have_their_own(read):
    unknown = '{ distribution = "lognormal", median = %s, sigma = 1 }'
    keys = f"""
    source = {unknown % 4}
    flux.right = {unknown % 1}
    rivers.left = {{ stage = 10, conductance = {unknown % 2} }}
    experiments.dry = {{ source = {unknown % 2}, stages.left = 9 }}
    """
    model, heads, said = read(keys, data="test,x,value|wet,1,0|Dry,1,0")
    names = {parameter.name for parameter in model.hyperparameters}
    assert names == {"source", "flux_right", "left_conductance", "dry_source"}
    # The stage, the fall across the bed, and the rises due to the source and to the flux
    assert heads == pytest.approx([10 + 5 / 2 + 4 / 2 + 1, 9 + 3 / 2 + 2 / 2 + 1]) and not said


def test_a_table_gives_a_sloping_bottom(read):
    """Water of a constant depth flows down a plane, parallel to it."""
    keys = 'bottom = "b.csv"\ndirichlet = { left = 3.0, right = 5.0 }'
    assert read(keys, b="x,value|1,2|0,0", data="x,value|.3,0")[1] == pytest.approx([3.6])
    corners = "x,y,value|0,0,0|1,0,2|0,1,0|1,1,2"
    assert read(keys, PLANE, b=corners, data="x,y,value|.3,.4,0")[1] == pytest.approx([3.6])


def test_gauges_give_a_stage_that_is_linear_between_them(read):
    keys = 'rivers.left = { stage = "gauges.csv", conductance = 1e9 }'
    tables = {"gauges": "x,y,value|0,1,8|0,0,5|0,.5,6", "data": "x,y,value|0,.25,0|0,.75,0"}
    assert read(keys, PLANE, **tables)[1] == pytest.approx([5.5, 7])


def test_drawdown_beside_a_river_leaves_out_its_stage(read):
    overrides, keys = {"data.columns.value": "drawdown"}, RIVER + "wells = [[0.5, -4]]\n"
    assert read(keys, overrides, data="x,drawdown|.5,1")[1] == pytest.approx([4 / 2 + 4 * 0.5])
    with pytest.raises(pdeinv.InputError, match="unconfined flow needs heads"):
        read(keys + "bottom = 0", overrides, data="x,drawdown|.5,1")


def test_radii_come_from_the_table_or_the_key_on_a_mesh_round_the_sensors(read):
    """By Thiem's formula, twice the radius saves ln 2 / 2π of drawdown, wherever the edge is."""
    wells = "test,x,y,rate,radius|a,0,0,-1,0.1|b,0,0,-1,"
    data = "test,x,y,value|a,0,0,0|b,0,0,0|a,10,0,0|a,-10,0,0"
    keys, mesh = 'wells = "wells.csv"\nwell_radius = 0.2', {"mesh": {"shape": "around_sensors"}}
    _, heads, said = read(keys, mesh, wells=wells, data=data)
    assert heads[1] - heads[0] == pytest.approx(np.log(2) / (2 * np.pi), rel=1e-3)
    assert "Give the mesh an outline" in said and "dropped" not in said


def test_a_radius_in_another_unit_is_told_of(read):
    tables = {"wells": "x,y,rate,radius (mm)|.5,.5,-1,0.1", "data": "x,y,value|.5,.5,0"}
    assert "not converted" in read('wells = "wells.csv"', PLANE, **tables)[2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("rivers.left = { stage = 1 }", "model.rivers.left: The key 'conductance' is missing"),
        ("rivers.left = { stage = true, conductance = 1 }", "rivers.left.stage: Expected a num"),
        ("flux.left = 'a'", "model.flux.left: Expected a number"),
        ("experiments.dry.source = 1", "no row of the data has 'dry'"),
        ("bottom = 'b.csv'", "row 3: an earlier row has another value"),
    ],
)
def test_bad_keys_are_refused_by_name(read, keys, message):
    with pytest.raises(pdeinv.InputError, match=message):
        read(keys, b="x,value|0,-1|0,-2")
