"""A field's key, with unknowns whose own names look like the end of one."""

import meshio
import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, priors, samplers
from pdeinv.core.protocols import FieldKey


@pytest.mark.parametrize("prefix", ["", "tau_", "latent_", "a_coefficient_tau_", "x__"])
@pytest.mark.parametrize("transformed", [False, True])
def test_a_stored_name_gives_its_key_back(prefix, transformed):
    key = FieldKey.from_name(str(FieldKey(prefix, transformed)))
    assert (key.prefix, key.transformed) == (prefix, transformed)


def test_misleading_names_keep_their_fields_apart(tmp_path):
    mesh = pdeinv.rectangle((2, 2))
    prior = priors.Joint(
        coefficient=priors.Matern(mesh, tau=3.0, mean=100.0),
        latent=priors.LevelSet(priors.Matern(mesh, tau=3.0, mean=-50.0), [0.0], [1.0, 2.0]),
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Function(lambda u: 0.0))
    settings = {"draws": 5, "warmup": 0, "seed": 1, "progress": False}
    run = pdeinv.sample(posterior, samplers.PCN(), out=tmp_path, **settings)
    assert list(run.fields) == ["coefficient_latent", "latent_latent", "latent_coefficient"]
    assert list(run.traces) == ["probe", "latent_probe", "misfit"]
    written = meshio.read(tmp_path / "fields.xdmf")
    for arrays in (pdeinv.images(run, 4), written.point_data | written.cell_data):
        for name, value in [("coefficient", 100), ("latent", -50), ("latent_coefficient", 1)]:
            assert np.mean(arrays[f"{name}_mean"]) == pytest.approx(value, rel=0.2)
