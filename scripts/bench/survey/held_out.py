"""The families that the solvers must not be tuned on, written from the applications alone."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from . import solids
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
    laplacian,
    ring,
    separable,
)


def acoustics(draw: Draw) -> Model:
    """Pressure and velocity on a staggered grid, in SI units, with a sponge along one side."""
    m = draw.count("m", 11, 40)
    density, speed = draw.among("medium", ((1.2, 343), (1000, 1480), (2700, 4500)))
    h, x = draw.between("spacing", 1e-3, 10), np.repeat(np.linspace(0, 1, m), m)
    D = (sp.eye(m, k=1) - sp.eye(m)) / h
    G = sp.vstack([sp.kron(D, sp.eye(m)), sp.kron(sp.eye(m), D)])
    bulk = density * speed**2 * np.where(x > 0.6, draw.between("stiffer", 1, 5), 1)
    sponge = draw.among("sponge", (0, 10)) * speed / h * np.maximum(0.2 - x, 0) ** 2
    A = sp.bmat([[None, -sp.diags(bulk) @ G.T], [G / density, None]]) + sp.diags(np.tile(sponge, 3))
    units = np.repeat([1, 1 / (density * speed), 1 / (density * speed)], m * m)
    slices = exchanging(A, draw.layers(), 0.01 * speed / h, back=1)
    return Model(slices, EVOLUTION, (3, m, m), (5, 1000), units=units)


def cable(draw: Draw) -> Model:
    """The telegrapher's equations for volts and amperes, on lines with crosstalk."""
    m, dx = draw.count("m", 150, 2500), draw.between("dx", 1e-3, 1)
    L, C, R = 2.5e-7 * dx, 1e-10 * dx, draw.between("ohms_per_metre", 1e-3, 10) * dx
    D = sp.eye(m) - sp.eye(m, k=-1)
    load = np.eye(m)[0] / draw.among("load", (50, 1e6))
    A = sp.bmat([[sp.diags(load / C), D / C], [-D.T / L, R / L * sp.eye(m)]])
    shifts = (0, *(w / np.sqrt(L * C) for w in (0.01j, 0.5j, 0.1)))
    slices, units = ring(A, draw.layers(), 0.02 * A, 0.02 * A), np.repeat([1, 0.02], m)
    return Model(slices, (*EVOLUTION, "shifted"), (2, m), (10, 3000), shifts, units=units)


def beam(draw: Draw) -> Model:
    """Bending waves in a hinged steel beam with Rayleigh damping, in metres and seconds."""
    m, length = draw.count("m", 150, 1000), draw.between("length", 1, 30)
    T = 50 * (m / length) ** 2 * chain(np.ones(m + 1))
    top = abs(T).max()
    damping = draw.between("damping", 1e-5, 0.1) * (T @ T / top + 0.01 * top * sp.eye(m))
    A = sp.bmat([[None, -sp.eye(m)], [T @ T, damping]])
    blow = np.eye(1, 2 * m, m + m // 3)[0]
    slices, units = exchanging(A, draw.layers(), 1e-3 * top), np.repeat([1, top], m)
    return Model(slices, EVOLUTION, (2, m), (10, 2000), start=blow, units=units)


def facade(draw: Draw) -> Model:
    """Heat in a wall of aluminium, foam and concrete, by finite volumes, with Robin's condition."""
    m, across = draw.count("m", 18, 90), draw.count("across", 17, 55)
    layer = np.arange(m) * 3 // m
    h = 3 / m * np.array([draw.between("cladding", 1e-4, 1e-2), 0.1, 0.2])[layer]
    half, capacity = h / 2 / np.array([237, 0.03, 1.7])[layer], np.array([2.4e6, 4e4, 2e6])[layer]
    K = sp.diags(1 / (h * capacity)) @ chain(1 / (np.r_[0.04, half] + np.r_[half, 0.13]))
    along = 1e-6 * across**2 * chain(np.r_[0, np.ones(across - 1), 0])
    tube, top = exchange_tube(draw.layers(), 1e-5), abs(K).max()
    return separable([K, along], tube, DEFINITE, reach=(1, 1e5 * top), shifts=(0, 7e-5j, 1e-3))


def aquifer(draw: Draw) -> Model:
    """Darcy flow on a Delaunay mesh, with a log-normal permeability and wells held by a penalty."""
    n, sigma = draw.count("n", 300, 5000), draw.between("sigma", 0.5, 6)
    points = draw.random.random((n, 2)) ** draw.among("grading", (1, 3))
    corners = Delaunay(points).simplices
    W = graph(corners.ravel(), np.roll(corners, 1, 1).ravel(), n)
    k = sp.diags(1e-3 * np.exp(sigma / 2 * draw.random.normal(size=n)))
    wells = draw.between("penalty", 1e-3, 1e25) * (np.arange(n) < 10)
    A = laplacian(k @ (W + W.T).sign() @ k) + sp.diags(wells)
    slices, heads = exchanging(A, draw.layers(), 1e-8, back=1), wells * np.linspace(20, 50, n)
    return Model(slices, SOLVES, (n,), shifts=(0, 1e-9, 1e-6, 1e-7j), start=heads + 1e-7)


def electrode(draw: Draw) -> Model:
    """A potential in a block, whose two contacts are imposed by a penalty."""
    m, k = draw.count("m", 12, 40), draw.count("k", 5, 11)
    weight = draw.between("penalty", 1e6, 1e28)
    side = chain(np.r_[0, np.ones(k - 1), 0])
    factors = [chain(np.r_[weight, draw.random.uniform(0.5, 2, m - 1), weight]), side, side]
    contact = np.repeat(5 * weight * np.eye(m)[-1], k * k)
    more = {"reach": (weight, 300 * weight), "shifts": (0, 0.01, 0.3j), "start": contact}
    tasks = (*SOLVES, *SOLVES, "evolve", "source", "phi", "power")
    return separable(factors, exchange_tube(draw.layers(), 0.05), tasks, **more)


def cylinder(draw: Draw) -> Model:
    """Diffusion in a cylinder, on meshes that cluster at the axis and at the ends."""
    m, k = draw.count("m", 18, 80), draw.count("k", 17, 60)
    faces = np.linspace(0, 1, m + 1) ** draw.between("grading", 1, 3.5)
    gaps = np.diff(np.r_[-1, (faces[1:] + faces[:-1]) / 2, 1])
    radial = sp.diags(2 / np.diff(faces**2)) @ chain(faces / gaps)
    h = np.diff(-np.cos(np.linspace(0, np.pi, k + 2)))
    axial = sp.diags(2 / (h[1:] + h[:-1])) @ chain(1 / h)
    more = {"reach": (1, abs(radial).max()), "shifts": (0, 3, 1e3, 40j)}
    return separable([radial, axial], exchange_tube(draw.layers(), 4), DEFINITE, **more)


def vortex(draw: Draw) -> Model:
    """A tracer stirred by closed cells of flow, by conservative finite volumes."""
    m, peclet = draw.count("m", 18, 70), draw.between("peclet", 30, 1e5)
    stream = np.sin(draw.among("cells", (1, 2, 4)) * np.pi * np.linspace(0, 1, m + 1))
    psi, cell = m * m * np.outer(stream, stream), np.arange(m * m).reshape(m, m)
    flux = np.r_[np.diff(psi[1:-1], axis=1).ravel(), -np.diff(psi[:, 1:-1], axis=0).ravel()]
    ends = np.r_[cell[1:].ravel(), cell[:, 1:].ravel()], np.r_[cell[:-1].flat, cell[:, :-1].flat]
    F = sp.csr_array((flux, ends), (m * m, m * m))
    spread = draw.among("upwinding", (0, 0.2, 1)) * abs(flux) / 2 + m * m / peclet
    S = sp.csr_array((spread, ends), (m * m, m * m))
    slices = exchanging(laplacian((F - F.T) / 2 + S + S.T), draw.layers(), 1)
    tasks = (*EVOLUTION, "shifted")
    return Model(slices, tasks, (m, m), (10, 3000), (0.01, 1, 5j), steady=np.ones(m * m))


def river(draw: Draw) -> Model:
    """A spill carried downstream and out, by third-order upwind differences."""
    n, dx = draw.count("n", 300, 5000), draw.between("dx", 1, 100)
    speed = 1 + 0.6 * np.sin(np.linspace(0, draw.between("bends", 1, 40), n))
    slope = sp.diags([1 / 6, -1, 1 / 2, 1 / 3], [-2, -1, 0, 1], (n, n)) / dx
    mixing = chain(np.ones(n + 1)) / (dx * draw.between("cell_peclet", 1, 1000))
    slices = exchanging(slope @ sp.diags(speed) + mixing, draw.layers(), 1e-3 / dx, back=0.5)
    spill = 1.0 * (abs(np.arange(n) - n // 10) < 10)
    shifts = (0, 1e-3 / dx, 0.05j / dx)
    return Model(slices, EVOLUTION + SOLVES, (n,), (20, 3 * n), shifts, start=spill)


def basket(draw: Draw) -> Model:
    """The Black–Scholes operator of two assets, and a call on their mean."""
    m, factors = draw.count("m", 18, 70), []
    j = np.arange(1, m + 1)
    for name in ("sigma1", "sigma2"):
        spread = (draw.between(name, 0.2, 0.6) * j) ** 2 / 2
        factors += [
            sp.diags([(0.015 * j - spread)[1:], 2 * spread, -(0.015 * j + spread)[:-1]], [-1, 0, 1])
        ]
    payoff = np.maximum(np.add.outer(j, j) / m - 0.7, 0).ravel()
    tube = exchange_tube(draw.layers(), 0.5, back=0, shift=0.03)
    return separable(factors, tube, DEFINITE, reach=(1, 5 * m * m), shifts=(0, 1, 2j), start=payoff)


def epidemic(draw: Draw) -> Model:
    """The master equation of an SIR epidemic, with seasons as layers."""
    m, r0, n3 = draw.count("m", 18, 70), draw.between("r0", 0.8, 6), draw.layers()
    counts = np.arange(m, dtype=float)
    fall, rise = sp.diags(counts[1:], 1), sp.diags(counts[:-1], -1)
    A = laplacian(r0 / m * sp.kron(fall, rise) + sp.kron(sp.eye(m), fall))
    outbreak = np.eye(1, m * m, (m - 3) * m + 2)[0]
    tasks = (*FLOW, "source", "shifted")
    return Model(exchanging(A, n3, 0.3), tasks, (m, m), (30, 4000), (0.01, 1), start=outbreak)


def tandem(draw: Draw) -> Model:
    """Two finite queues in series, forwards or backwards in time."""
    m, k = draw.count("m", 18, 100), draw.count("k", 17, 50)
    W = draw.between("arrivals", 0.5, 3) * sp.kron(sp.eye(m, k=-1), sp.eye(k))
    W += sp.kron(sp.eye(m, k=1), sp.eye(k, k=-1))
    W += draw.between("service", 0.2, 2) * sp.kron(sp.eye(m), sp.eye(k, k=1))
    backward = draw.among("backward", (False, True))
    slices = exchanging(laplacian(W).T if backward else laplacian(W), draw.layers(), 0.05)
    more = {"start": np.eye(1, m * k)[0], "steady": np.ones(m * k) if backward else None}
    return Model(slices, (*EVOLUTION, "shifted"), (m, k), (20, 5000), (1e-4, 0.1, 0.2j), **more)


def thorium(draw: Draw) -> Model:
    """The thorium series, with its branch at bismuth, spreading through rock. Times are seconds."""
    lives = [4.4e17, 1.8e8, 2.2e4, 6.0e7, 3.1e5, 56, 0.145, 3.8e4, 3.6e3, 3e-7, 183, np.inf]
    first, m = draw.among("parent", (0, 1, 3, 4)), draw.count("cells", 40, 150)
    yields = np.eye(12, k=-1)
    yields[9:, 8], yields[10:, 9] = (0.64, 0.36, 0), (0, 1)
    series = ((np.eye(12) - yields) * np.log(2) / lives)[first:, first:]
    rock = draw.between("diffusion", 1e-11, 1e-5) * chain(draw.random.uniform(0.3, 1, m + 1))
    ore = np.eye(1, len(series) * m, m // 2)[0]
    tube = exchange_tube(draw.layers(), 1e-9)
    return separable([series, rock], tube, EVOLUTION, reach=(1e3, 1e15), start=ore)


def hofstadter(draw: Draw) -> Model:
    """Electrons on a disordered lattice in a magnetic field."""
    m, flux = draw.count("m", 18, 70), draw.between("flux", 0.01, 0.5)
    hop = sp.kron(sp.eye(m, k=1), sp.eye(m))
    hop = hop + sp.kron(sp.diags(np.exp(2j * np.pi * flux * np.arange(m))), sp.eye(m, k=1))
    H = hop + hop.conj().T + sp.diags(draw.between("disorder", 0.01, 5) * draw.random.random(m * m))
    shifts = draw.random.uniform(-3, 3, 4) + 1j * draw.between("broadening", 1e-4, 0.1)
    slices = ring(H, draw.layers(), 0.3 * sp.eye(m * m), 0.3 * sp.eye(m * m))
    return Model(slices, ("unitary", "unitary", "shifted"), (m, m), (30, 5000), tuple(shifts))


def molecule(draw: Draw) -> Model:
    """A Morse bond and a harmonic bend, by fourth-order differences, in real or imaginary time."""
    m, depth = draw.count("m", 18, 70), draw.between("depth", 5, 200)
    x = np.linspace(-1, 5, m)
    kinetic = sp.diags([1, -16, 30, -16, 1], range(-2, 3), (m, m), dtype=float) * m * m / 864
    factors = [kinetic + sp.diags(V) for V in (depth * (1 - np.exp(-x)) ** 2, 4 * (x - 2) ** 2)]
    tasks = ("unitary",) * 4 + ("evolve", *FILTERS, *ROOTS, "shifted")
    shifts = tuple(0.05j - draw.random.uniform(0, depth, 3))
    return separable(factors, exchange_tube(draw.layers(), 1), tasks, shifts=shifts)


def dephasing(draw: Draw) -> Model:
    """Lindblad's equation for an exciton on a chain, with dephasing and a trap at its end."""
    m, gamma = draw.count("sites", 18, 70), draw.between("dephasing", 1e-3, 3)
    energies = draw.between("disorder", 0.1, 3) * draw.random.normal(size=m)
    H, trap = sp.eye(m, k=1) + sp.eye(m, k=-1) + sp.diags(energies), sp.diags(np.eye(m)[-1] / 2)
    A = sp.kronsum(trap + 1j * H, trap - 1j * H) + sp.diags(gamma * (1 - np.eye(m).ravel()))
    more = {"start": np.eye(1, m * m)[0], "steady": np.eye(m).ravel()}
    slices = exchanging(A, draw.layers(), 0.05, back=1)
    return Model(slices, (*FLOW, "phi", "shifted"), (m, m), (50, 5000), (0.01, 0.01 + 1j), **more)


def sensors(draw: Draw) -> Model:
    """The Laplacian of a geometric graph over time. The graph may fall into pieces."""
    m, k = draw.count("m", 40, 250), draw.count("k", 8, 20)
    points = draw.random.random((m, 2))
    pairs = KDTree(points).query_pairs(
        np.sqrt(draw.between("degree", 1, 5) / m), output_type="ndarray"
    )
    W = graph(pairs[:, 0], pairs[:, 1], m)
    factors = [laplacian(W + W.T), chain(np.r_[0, np.ones(k - 1), 0])]
    tasks = (*EVOLUTION, *ROOTS, *ROOTS, *FILTERS, "shifted")
    more = {"singular": True, "reach": (1, 1e4), "shifts": (1e-5, 0.1, 0.1j)}
    return separable(factors, exchange_tube(draw.layers(), 0.25), tasks, **more)


def commuters(draw: Draw) -> Model:
    """Fractional diffusion on a weighted directed graph, times the cycle of the day's hours."""
    m, k = draw.count("m", 25, 130), draw.count("k", 12, 36)
    homes, jobs = draw.random.integers(m, size=(2, 3 * m))
    W = _cycle(m) + graph(homes, jobs, m)
    W.data = draw.random.integers(1, draw.among("weights", (3, 100)), W.nnz) / 8
    factors, tube = [laplacian(W), laplacian(_cycle(k))], exchange_tube(draw.layers(), 1, back=0.5)
    more = {"singular": True, "reach": (1, 3000), "shifts": (1e-3, 0.15, 1)}
    return separable(factors, tube, (*ROOTS, *ROOTS, *FLOW, "phi", "shifted"), **more)


def citations(draw: Draw) -> Model:
    """A network grown by preferential attachment, with its edges dealt out among the layers."""
    n, n3, links = draw.count("n", 300, 5000), draw.layers(), draw.among("links", (1, 2, 4))
    ends = [0]
    for i, chance in enumerate(draw.random.random(links * (n - 1))):
        ends += [1 + i // links, ends[int(chance * len(ends))]]
    new, old = np.array(ends[1::2]), np.array(ends[2::2])
    layer = draw.random.integers(n3, size=len(new))
    layers = [graph(new[layer == j], old[layer == j], n) for j in range(n3)]
    kind = draw.among("walk", ("directed", "undirected", "undirected", "pagerank"))
    if kind == "pagerank":
        slices = [sp.csr_array(sp.eye(n) * (j == 0) - W / links) for j, W in enumerate(layers)]
        return Model(slices, ("shifted", *FLOW), (n,), (1, 20), (0.01, 0.18), start=np.ones(n))
    slices = [-sp.csr_array(W + W.T * (kind == "undirected")) for W in layers]
    return Model(slices, (*FLOW, "phi"), (n,), (1, 100), start=np.ones(n))


def kriging(draw: Draw) -> Model:
    """The dense covariance matrix of scattered points in the plane, with noise."""
    points = draw.random.random((draw.count("n", 300, 420), 2)) / draw.between("range", 0.02, 0.4)
    r = np.linalg.norm(points[:, None] - points, axis=2)
    kernels = {
        "gaussian": np.exp(-r * r),
        "cauchy": 1 / (1 + r * r),
        "spherical": (r < 1) * (1 - 1.5 * r + 0.5 * r**3),
    }
    C, noise = kernels[draw.among("kernel", list(kernels))], draw.between("noise", 1e-5, 0.3)
    tube = exchange_tube(draw.layers(), noise / 2, shift=noise)
    return separable([C], tube, ("sqrt", *ROOTS, *SINGULAR_AT_ZERO, "inv"))


def smoother(draw: Draw) -> Model:
    """The precision of a surface with penalties on its second differences, and on its size."""
    factors = []
    for name in ("m", "k"):
        D = np.diff(np.eye(draw.count(name, 18, 70)), 2, axis=0)
        factors.append(draw.between(f"stiffness_{name}", 0.1, 1000) * D.T @ D)
    tube = exchange_tube(draw.layers(), 0.5, shift=draw.between("weight", 1e-3, 1))
    return separable(factors, tube, (*ROOTS, *SINGULAR_AT_ZERO, *SINGULAR_AT_ZERO, "inv"))


def helmholtz(draw: Draw) -> Model:
    """Time-harmonic sound in a room with a lens, whose one wall reflects or radiates."""
    m, points = draw.count("m", 18, 70), draw.between("points_per_wave", 6, 40)
    x, k = np.linspace(-1, 1, m), 2 * np.pi * m / points
    T = m * m * chain(np.r_[0, np.ones(m - 1), 0])
    wall = sp.diags(-1j * k * m * np.eye(m)[0]) if draw.among("open", (False, True)) else 0 * T
    lens = sp.diags(1 - 0.5 * np.exp(-9 * np.add.outer(x * x, x * x)).ravel())
    slices = exchanging(lens @ sp.kronsum(T + wall, T), draw.layers(), m * m / 10, back=1)
    shifts = tuple(-k * k * np.array([1, 0.8, 0.55, 1 + 0.02j]))
    return Model(slices, ("shifted",), (m, m), shifts=shifts)


def polyacetylene(draw: Draw) -> Model:
    """The sign and filters of weakly coupled chains whose bonds alternate."""
    m, k = 2 * draw.count("m", 15, 60), draw.count("k", 10, 40)
    delta = draw.between("dimerisation", 0.02, 0.5)
    bonds = sp.diags(1 + delta * (-1.0) ** np.arange(m - 1), 1)
    factors = [bonds + bonds.T, delta / 4 * (_cycle(k) + _cycle(k).T)]
    tasks = ("sign", "sign", "sign", "inv", *FILTERS)
    return separable(factors, exchange_tube(draw.layers(), delta / 10), tasks)


def _cycle(m: int) -> Any:
    return graph(np.arange(m), np.roll(np.arange(m), -1), m)


FAMILIES = (
    *(acoustics, cable, beam, facade, aquifer, electrode, cylinder, vortex, river, basket),
    *(epidemic, tandem, thorium, hofstadter, molecule, dephasing, sensors, commuters, citations),
    *(kriging, smoother, helmholtz, polyacetylene),
    *solids.HELD_OUT,
)
