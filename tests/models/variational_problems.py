"""One problem of each kind. The tests share these forms, since compiling them is slow."""

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.backend import MPI, basix, dolfinx, ufl

POINTS = np.array([[0.31, 0.42], [0.5, 0.5], [0.83, 0.17], [0.0, 0.6], [0.97, 0.93]])
grad, inner = ufl.grad, ufl.inner


def square(cells=8):
    return pdeinv.rectangle((cells, cells))


def log_normal(mesh):
    return priors.Exp(priors.Zones(mesh, grid=[4] * mesh.dim, sigma=0.5))


def darcy(u, v, k, dx, ds, source, inflow, reaction):
    return (k * inner(grad(u), grad(v)) + (reaction * u - source) * v) * dx - inflow * v * ds("top")


def darcy_model(mesh, source=3.0, inflow=0.0, reaction=0.0, observe=POINTS, **settings):
    constants = {"source": source, "inflow": inflow, "reaction": reaction}
    settings.setdefault("dirichlet", {"left": 1.0, "right": lambda x: x[1] ** 2})
    return models.Variational(mesh, darcy, observe, constants=constants, **settings)


def steady():
    mesh = square()
    wells = [{"point_sources": [[0.4, 0.7, 2.0]]}, {"constants": {"inflow": -1.0}}]
    return log_normal(mesh), darcy_model(mesh, inflow=0.5, experiments=wells)


def cooled(u, v, log_k, transfer, heating, dx, ds):
    flux = ufl.exp(log_k) * (1 + u**2) * grad(u)
    loss = transfer[0] * (u - transfer[1]) * v * ds("right")
    return (inner(flux, grad(v)) - heating * v) * dx + loss


def heat_loss(u, transfer, ds):
    return transfer[0] * u**2 * ds("right")


def nonlinear(mesh=None, heating=None):
    """A nodal field, scalars in a boundary term and in a functional, and a hyperparameter."""
    mesh = mesh or square()
    prior = priors.Joint(
        log_k=priors.Matern(mesh, tau=5.0, sigma=0.3),
        transfer=priors.Normal(2, mean=[2.0, 0.5], sigma=0.2),
    )
    heating = pdeinv.Hyperparameter("heating", LogNormal(2.0, 0.5)) if heating is None else heating
    return prior, models.Variational(
        mesh, cooled, [POINTS, heat_loss],
        unknown=prior.space, dirichlet={"left": 0.0}, constants={"heating": heating},
    )  # fmt: skip


POISSON_RATIO = 0.3


def plane_stress(u, v, modulus, traction, dx, ds):
    strain, nu = ufl.sym(grad(u)), POISSON_RATIO
    stress = modulus / (1 - nu**2) * ((1 - nu) * strain + nu * ufl.tr(strain) * ufl.Identity(2))
    return inner(stress, grad(v)) * dx - inner(traction, v) * ds("right")


def vector(mesh=None, solver="auto"):
    mesh = mesh or square()
    return log_normal(mesh), models.Variational(
        mesh, plane_stress, [POINTS, models.AtPoints(POINTS[:2], lambda u: u[1].dx(1))],
        element=("Lagrange", 1, (2,)),
        dirichlet={("left", 0): 0.0, ("bottom", 1): 0.1},
        experiments=[{"constants": {"traction": t}} for t in [(2, 0), (0, 1), (-1, 1)]],
        solver=solver,
    )  # fmt: skip


def mixed_darcy(state, test, k, n, dx, ds):
    (flux, pressure), (w, q) = ufl.split(state), ufl.split(test)
    interior = inner(flux, w) / k - pressure * ufl.div(w) - ufl.div(flux) * q
    return interior * dx + inner(w, n) * ds("left")


def mixed(mesh=None):
    """Pressure 1 on the left and 0 on the right. The element's signs depend on the partition."""
    mesh = mesh or square(6)
    parts = [basix.ufl.element(family, "triangle", k) for family, k in [("RT", 2), ("DG", 1)]]
    return log_normal(mesh), models.Variational(
        mesh, mixed_darcy, POINTS,
        element=basix.ufl.mixed_element(parts),
        dirichlet={("top", 0): 0.0, ("bottom", 0): (0.0, 0.0)},
    )  # fmt: skip


def heat(u, v, k, capacity, source, previous, dt, dx):
    return (capacity * (u - previous) / dt * v + k * inner(grad(u), grad(v)) - source * v) * dx


def heat_model(mesh, times, source=0.0, **settings):
    prior = priors.Joint(k=log_normal(mesh), capacity=priors.Exp(priors.Normal(sigma=0.3)))
    settings |= {"unknown": prior.space, "times": times, "constants": {"source": source}}
    return prior, models.Variational(mesh, heat, POINTS, **settings)


def transient():
    def pump(t):
        return [[0.6, 0.6, -1.0 if t < 0.25 else 0.0]]

    return heat_model(
        square(), [0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.6], np.cos,
        observe_times=[0.05, 0.17, 0.45], initial=lambda x: x[0] * x[1],
        dirichlet={"left": lambda x, t: t * x[1]},
        experiments=[{}, {"point_sources": pump}],
    )  # fmt: skip


def transport(u, v, start, speed, previous, t, dt, dx):
    """Linear in u, but neither symmetric nor linear in the previous state. Its start is unknown."""
    previous = ufl.conditional(ufl.lt(t, 1.5 * dt), start, previous)
    return ((u - previous) / dt * v + speed * previous * u.dx(0) * v + u.dx(0) * v.dx(0) / 20) * dx


def burgers(u, v, viscosity, previous, dt, dx):
    return ((u - previous) / dt * v + u * u.dx(0) * v + viscosity * u.dx(0) * v.dx(0)) * dx


def on_a_line(residual, prior, **settings):
    mesh, settings = prior.space.mesh, {"dirichlet": {"all": 0.0}} | settings
    return prior, models.Variational(mesh, residual, [0.2, 0.55], unknown=prior.space, **settings)


def semi_implicit():
    prior = priors.Matern(pdeinv.interval(24), tau=5.0)
    return on_a_line(transport, prior, times=np.arange(5) / 20, constants={"speed": 1.0})


def nonlinear_transient():
    prior = log_normal(pdeinv.interval(24))
    return on_a_line(
        burgers, prior, times=np.arange(5) / 50, initial=lambda x: 4 * np.sin(3 * x[0])
    )


def bratu(u, v, rate, dx):
    return (u.dx(0) * v.dx(0) - rate * ufl.exp(u) * v) * dx


def ignition():
    """There is no solution for a rate above 3.51."""
    return on_a_line(bratu, log_normal(pdeinv.interval(200)))


def discontinuous():
    """Finite volumes on a plain DOLFINx mesh, with tags of its own and interior facets."""
    domain = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 8, 8, dolfinx.mesh.CellType.quadrilateral,
        ghost_mode=dolfinx.mesh.GhostMode.shared_facet,
    )  # fmt: skip
    left = dolfinx.mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 1e-9)
    own_ds = ufl.Measure("ds", domain, subdomain_data=dolfinx.mesh.meshtags(domain, 1, left, 7))

    def residual(u, v, k, dS):
        between = 8 * ufl.avg(k) * ufl.jump(u) * ufl.jump(v) * dS
        return between + 16 * k * u * v * own_ds(7) - v * ufl.dx

    model = models.Variational(domain, residual, POINTS[[0, 2, 4]], element=("DG", 0))
    return log_normal(model.mesh), model


KINDS = {
    kind.__name__: kind
    for kind in (
        *(steady, nonlinear, vector, mixed, transient),
        *(semi_implicit, nonlinear_transient, ignition, discontinuous),
    )
}


def posterior_of(prior, model):
    data = 0.1 * np.cos(np.arange(model.size))
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=0.1))


def draw(prior, seed):
    noise = np.random.default_rng(seed).standard_normal(prior.noise.size)
    return prior.evaluate(prior.noise.local(noise), {}).values
