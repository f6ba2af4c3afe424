"""The families that the solvers may be tuned on."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from . import coupled, solids
from .model import (
    DEFINITE,
    EVOLUTION,
    FILTERS,
    FLOW,
    ROOTS,
    SINGULAR_AT_ZERO,
    SOLVES,
    Draw,
    Model,
    chain,
    exchange_tube,
    exchanging,
    graph,
    kronecker_sum,
    laplacian,
    ring,
    separable,
)


def wave(draw: Draw) -> Model:
    """u'' + damping u' = c² Δu in first-order form and SI units, on a string or a membrane."""
    n3, dimensions = draw.layers(), draw.among("dimensions", (1, 1, 2))
    m = draw.count("m", 150, 2500) if dimensions == 1 else draw.count("m", 13, 50)
    c, length = draw.among("speed", (1, 343, 5900)), draw.between("length", 0.1, 10)
    K = (c * m / length) ** 2 * kronecker_sum([_line(m)] * dimensions)
    n, frequency = m**dimensions, np.pi * c / length
    damping = draw.among("damping", (0, 0.01, 0.3)) * frequency
    spring = sp.kron([[0, 0], [frequency**2, 0]], sp.eye(n))
    A = sp.bmat([[None, -sp.eye(n)], [K, damping * sp.eye(n)]]) + 2 * spring
    x = np.arange(1, n + 1) / (n + 1)
    mode = np.sin(np.pi * np.arange(1, m + 1) / (m + 1))
    return Model(
        ring(A, n3, -spring, -spring),
        EVOLUTION,
        (2, *[m] * dimensions),
        reach=(10, 4000),
        start=np.r_[np.minimum(x / 0.3, (1 - x) / 0.7), 0 * x],
        steady=np.r_[mode if dimensions == 1 else np.kron(mode, mode), 0 * x],
        units=np.repeat([1, draw.among("velocity", (1, frequency))], n),
    )


def heat(draw: Draw) -> Model:
    """Diffusion on a uniform grid in one, two or three dimensions."""
    dimensions = draw.among("dimensions", (1, 2, 2, 3))
    m = draw.count("m", *{1: (300, 600), 2: (18, 70), 3: (7, 14)}[dimensions])
    tube = exchange_tube(draw.layers(), draw.between("exchange", 1, 1000))
    factors = [(m + 1) ** 2 * _line(m)] * dimensions
    return separable(factors, tube, DEFINITE + FILTERS, reach=(1, 1e5), shifts=(0, 1, 100, 30j))


def layered(draw: Draw) -> Model:
    """Diffusion through strata of high contrast, driven from one wall."""
    m, contrast = draw.count("m", 18, 70), draw.between("contrast", 1e2, 1e10)
    k = np.ones(m + 1)
    first = draw.among("stratum", (0, 0, m // 3))
    k[first : first + m // 4] = contrast
    tube = exchange_tube(draw.layers(), draw.between("exchange", 1e-3, 1), back=0)
    wall = np.repeat(k[0] * np.eye(m)[0], m)
    more = {"reach": (10, 300 * contrast), "shifts": (0, 1e-3, 1, 0.1j), "start": wall}
    return separable([chain(k), _line(m)], tube, DEFINITE + SOLVES, **more)


def inclusions(draw: Draw) -> Model:
    """Steady diffusion through a random medium of two materials."""
    m, contrast = draw.count("m", 18, 60), draw.between("contrast", 1e2, 1e9)
    step = sp.eye(m + 1, m) - sp.eye(m + 1, m, k=-1)
    G = sp.vstack([sp.kron(step, sp.eye(m)), sp.kron(sp.eye(m), step)])
    k = np.where(draw.random.random(G.shape[0]) < draw.between("share", 0.05, 0.6), contrast, 1)
    slices = exchanging(G.T @ sp.diags(k) @ G, draw.layers(), draw.random.random(m * m), back=1)
    wall = np.r_[k[:m], np.zeros(m * m - m)]
    return Model(slices, SOLVES, (m, m), shifts=(0, 1e-2, 1, 1j), start=wall)


def graded(draw: Draw) -> Model:
    """Diffusion on a mesh that is refined geometrically towards a wall, with a lumped mass."""
    m, ratio = draw.count("m", 18, 70), draw.between("ratio", 10, 1e5)
    h = np.geomspace(1 / ratio, 1, m + 1)
    h /= h.sum()
    mass = (h[:-1] + h[1:]) / 2
    K = sp.diags(1 / mass) @ chain(1 / h)
    if draw.among("symmetric", (True, False)):
        K = sp.diags(mass**-0.5) @ chain(1 / h) @ sp.diags(mass**-0.5)
        K = (K + K.T) / 2
    tube = exchange_tube(draw.layers(), draw.between("exchange", 1, 100))
    more = {"reach": (10, 0.3 / h[0] ** 2), "shifts": (0, 10, 1e4, 100j)}
    return separable([K, m * m * _line(m)], tube, DEFINITE, **more)


def penalty(draw: Draw) -> Model:
    """Poisson's equation, with its values on one wall held by a large diagonal."""
    m, weight = draw.count("m", 18, 70), draw.between("penalty", 1e8, 1e30)
    wall = weight * np.eye(m)[0]
    factors = [m * m * _line(m) + sp.diags(wall), m * m * _line(m)]
    tube = exchange_tube(draw.layers(), draw.between("exchange", 1, 100))
    tasks = (*SOLVES, *SOLVES, *SOLVES, "evolve", "source", "invsqrt")
    more = {"reach": (weight / m**2, weight / 10), "shifts": (0, 1, 50, 10j)}
    return separable(factors, tube, tasks, start=1 + np.repeat(wall, m), **more)


def convection(draw: Draw) -> Model:
    """Strong convection with a little diffusion, by upwind or centred differences."""
    dimensions, peclet = draw.among("dimensions", (1, 2)), draw.between("cell_peclet", 0.3, 100)
    m = draw.count("m", 300, 3000) if dimensions == 1 else draw.count("m", 18, 70)
    centred = draw.among("centred", (False, True))
    slope = (sp.eye(m, k=1) - sp.eye(m, k=-1)) / 2 if centred else sp.eye(m) - sp.eye(m, k=-1)
    A = m * kronecker_sum([_line(m) / peclet + v * slope for v in (1, 0.4)[:dimensions]])
    slices = exchanging(A, draw.layers(), np.linspace(0, 5, m**dimensions))
    grid = (m,) * dimensions
    return Model(slices, EVOLUTION + SOLVES, grid, (m / 10, 3 * m), shifts=(0, 1, 10j, 100))


def drift(draw: Draw) -> Model:
    """Fractional powers of a convection-diffusion operator that is not normal."""
    m = draw.count("m", 18, 70)
    peclet = draw.between("peclet", 1, 20) / m
    factors = [_line(m) + v * peclet * (sp.eye(m) - sp.eye(m, k=-1)) for v in (1, 0.3)]
    tube = exchange_tube(draw.layers(), 0.1, back=0, shift=draw.between("reaction", 1e-3, 1))
    return separable(factors, tube, (*ROOTS, *SINGULAR_AT_ZERO, "evolve"))


def queue(draw: Draw) -> Model:
    """A queue with drift, whose arrivals move a phase round a ring."""
    n, n3, load = draw.count("n", 300, 3000), draw.layers(), draw.between("load", 0.3, 4)
    servers = draw.among("servers", (1, 1, 20))
    arrivals = load * sp.eye(n, k=-1)
    service = sp.diags(np.minimum(np.arange(1, n), servers) / servers, 1)
    A = laplacian(arrivals + service)
    slices = ring(A + arrivals / 2, n3, -arrivals / 2) if n3 > 1 else [A]
    logs = np.r_[0, np.cumsum(np.log(load / service.diagonal(1)))]
    more = {"start": np.eye(1, n)[0], "steady": np.exp(logs - logs.max())}
    return Model(slices, (*FLOW, *FLOW, "phi", "shifted"), (n,), (30, 8 * n), (1e-3, 1, 1j), **more)


def decay(draw: Draw) -> Model:
    """A radioactive chain with half-lives of any size, diffusing along a column."""
    species, spread = draw.count("species", 5, 16), draw.between("spread", 1e3, 1e15)
    m = draw.count("cells", 60, 150)
    rates = 1e-9 * spread ** draw.random.permutation(np.linspace(0, 1, species))
    rates[-1] *= draw.among("last_decays", (0, 1))
    bateman = sp.diags([rates, -rates[:-1]], [0, -1])
    column = draw.between("diffusion", 1e-10, 1e-6) * chain(np.r_[0, np.ones(m)])
    tube = exchange_tube(draw.layers(), 1e-8, back=0)
    parent = np.r_[np.ones(m), np.zeros(m * (species - 1))]
    return separable([bateman, column], tube, EVOLUTION, reach=(10, spread), start=parent)


def packet(draw: Draw) -> Model:
    """Schrödinger's equation for a wave packet that meets a barrier, with absorbing ends or not."""
    n, n3 = draw.count("n", 300, 5000), draw.layers()
    x = np.linspace(-1, 1, n)
    H = _line(n) + sp.diags(draw.between("barrier", 0.1, 3) * (abs(x - 0.1) < 0.01))
    absorption = sp.diags(draw.among("absorption", (0, 5)) * np.maximum(abs(x) - 0.8, 0) ** 2)
    tunnel = -0.1j * sp.diags(np.exp(-x * x))
    start = np.exp(-((x / 0.03) ** 2) + 1j * draw.between("momentum", 0.2, 2) * np.arange(n))
    return Model(ring(1j * H + absorption, n3, tunnel, tunnel), FLOW, (n,), (50, 5000), start=start)


def spins(draw: Draw) -> Model:
    """A quench of an Ising chain in a tilted field."""
    count, field = draw.count("spins", 9, 12), draw.between("field", 0.3, 2)
    states = np.arange(2**count)
    z = 1 - 2 * (states[:, None] >> np.arange(count) & 1)
    H = sp.diags((z[:, 1:] * z[:, :-1]).sum(1) + 0.4 * z.sum(1))
    H += field * sum(graph(states, states ^ 1 << i, 2**count) for i in range(count))
    probe = sp.diags(0.3 * z[:, 0])
    slices, start = ring(H, draw.layers(), probe, probe), np.eye(1, 2**count)[0]
    return Model(slices, ("unitary",), (2**count,), (30, 3000), start=start)


def cavity(draw: Draw) -> Model:
    """Lindblad's equation for a driven cavity that loses photons."""
    levels, loss = draw.count("levels", 18, 60), draw.between("loss", 0.005, 0.5)
    a, one = sp.diags(np.sqrt(np.arange(1, levels)), 1), sp.eye(levels)
    N = a.T @ a
    H = N + draw.between("drive", 0.1, 2) * (a + a.T)
    A = 1j * (sp.kron(one, H) - sp.kron(H, one)) - loss * (sp.kron(a, a) - sp.kronsum(N, N) / 2)
    start = np.diag(np.eye(levels)[levels // 2]).ravel()
    slices = exchanging(A, draw.layers(), loss)
    return Model(slices, (*FLOW, "source"), (levels, levels), (50, 5000), start=start)


def neumann(draw: Draw) -> Model:
    """The singular Laplacian of an insulated grid."""
    m = draw.count("m", 18, 70)
    factors = [chain(np.r_[0, np.ones(k - 1), 0]) for k in (m, m + 1)]
    tube = exchange_tube(draw.layers(), draw.between("exchange", 0.01, 1))
    tasks = (*EVOLUTION, *ROOTS, *ROOTS, *FILTERS, "shifted")
    return separable(factors, tube, tasks, singular=True, reach=(1, 1e5), shifts=(1e-6, 0.01j, 1))


def digraph(draw: Draw) -> Model:
    """The singular Laplacian of a Cartesian product of two directed graphs."""
    factors = []
    for m in (draw.count("m", 30, 120), draw.count("k", 10, 30)):
        extra, nodes = draw.random.integers(m, size=(2, 2 * m)), np.arange(m)
        L = laplacian(graph(np.r_[nodes, extra[0]], np.r_[(nodes + 1) % m, extra[1]], m))
        factors.append(L.T)
    tube = exchange_tube(draw.layers(), 0.5, back=0)
    tasks = (*EVOLUTION, *ROOTS, *ROOTS, "shifted")
    return separable(factors, tube, tasks, singular=True, reach=(1, 1000), shifts=(1e-4, 0.1, 1))


def hubs(draw: Draw) -> Model:
    """Walks in layers of Chung–Lu graphs with heavy tails, or diffusion in them."""
    n, n3, exponent = draw.count("n", 300, 5000), draw.layers(), draw.between("tail", 0.5, 1.1)
    weights = np.arange(1, n + 1) ** -exponent
    edges = [draw.random.choice(n, (2, 2 * n), p=weights / weights.sum())]
    edges += [draw.random.integers(n, size=(2, n // 4)) for _ in range(n3 - 1)]
    layers = [graph(sources, targets, n) for sources, targets in edges]
    if not draw.among("directed", (False, False, True)):
        layers = [(W + W.T).sign() for W in layers]
    slices, ones = [-W for W in layers], np.ones(n)
    degrees = np.sum([W @ ones for W in layers], axis=0)
    if draw.among("matrix", ("adjacency", "laplacian")) == "adjacency":
        katz = (1.1 * degrees.max(), 2 * degrees.max())
        return Model(slices, (*FLOW, "phi", "shifted"), (n,), (1, 80), katz, start=ones)
    slices[0] = sp.csr_array(slices[0] + sp.diags(degrees))
    return Model(slices, EVOLUTION, (n,), (3, 3000), steady=ones)


def covariance(draw: Draw) -> Model:
    """A covariance matrix of points on a line, with a nugget. It is dense or banded."""
    n, length = draw.count("n", 300, 450), draw.between("length", 0.005, 0.1)
    x = np.sort(draw.random.random(n))
    r = abs(x[:, None] - x) / length
    kernels = {
        "exponential": np.exp(-r),
        "matern": (1 + r) * np.exp(-r),
        "wendland": np.maximum(1 - r, 0) ** 4 * (1 + 4 * r),
    }
    C, nugget = kernels[draw.among("kernel", list(kernels))], draw.between("nugget", 1e-6, 0.1)
    tube = exchange_tube(draw.layers(), nugget, shift=nugget)
    return separable([C], tube, ("sqrt", "sqrt", "invsqrt", "log", "power", "inv"))


def precision(draw: Draw) -> Model:
    """The precision matrix of a Gaussian field, with a patch that is almost free."""
    m, weak = draw.count("m", 18, 70), draw.between("weak", 1e-6, 1)
    k = np.where(np.arange(m + 1) < m // 6, weak, 1)
    tube = exchange_tube(draw.layers(), 0.1, shift=draw.between("kappa2", 1e-5, 1))
    factors = [chain(k), chain(np.r_[0, np.full(m - 1, draw.among("across", (weak, 1))), 0])]
    return separable(factors, tube, (*ROOTS, *SINGULAR_AT_ZERO, "invsqrt"))


def lattice(draw: Draw) -> Model:
    """Green's functions and filters of a tight-binding lattice, inside its band."""
    m, eta = draw.count("m", 18, 60), draw.between("broadening", 1e-4, 0.1)
    disorder = draw.among("disorder", (0, 0.5))
    hopping = sp.eye(m, k=1) + sp.eye(m, k=-1)
    factors = [hopping + sp.diags(disorder * draw.random.normal(size=m)) for _ in range(2)]
    energies = draw.random.uniform(-3, 3, 3)
    shifts = (1j * eta, eta, *energies, *(energies + 1j * eta))
    tasks = ("shifted",) * 4 + (*FILTERS, "callable", "unitary")
    return separable(factors, exchange_tube(draw.layers(), 0.2), tasks, shifts=shifts)


def insulator(draw: Draw) -> Model:
    """The sign of a Hamiltonian with a gap, which gives its density matrix at zero temperature."""
    m, gap = draw.count("m", 9, 34) * 2, draw.between("gap", 0.02, 1)
    hopping = sp.eye(m, k=1) + sp.eye(m, k=-1)
    factors = [hopping + sp.diags(gap * (-1.0) ** np.arange(m)), gap / 5 * hopping]
    return separable(factors, exchange_tube(draw.layers(), gap / 20), ("sign",) * 3 + SOLVES)


def _line(m: int) -> Any:
    return chain(np.ones(m + 1))


FAMILIES = (
    *(wave, heat, layered, inclusions, graded, penalty, convection, drift, queue, decay),
    *(packet, spins, cavity, neumann, digraph, hubs, covariance, precision, lattice, insulator),
    *coupled.FAMILIES,
    *solids.DEVELOPMENT,
)
