"""Families in three dimensions and of high contrast, which try iterative solves.

They are written from the applications alone. `HELD_OUT` belongs to the part that the solvers must
not be tuned on.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from ..meshes import (
    Pencil,
    cell_elements,
    finite_volumes,
    graded_widths,
    inner_nodes,
    line_elements,
    product,
)
from .constraints import ConstrainedModes, Constraints
from .coupled import Posed
from .masses import PencilModes
from .model import (
    DEFINITE,
    EVOLUTION,
    SOLVES,
    Draw,
    Model,
    chain,
    exchange_tube,
    exchanging,
    kronecker_sum,
    separable,
)
from .modes import Modes
from .question import Question

SIDES = {2: (23, 63), 3: (8, 16)}  # about 500 to 4,000 unknowns, for which LU is still cheap
DENSE_SIDES = {2: (23, 31), 3: (8, 10)}  # at most 1,000, where all the modes take under a second
CONTRASTS = (1e2, 1e8)
LAYERS = (1, 1, 1, 2, 3)  # few, since each Fourier slice costs the reference a factorisation
STIFF = (10, 1e5)  # a reach that goes on until only the slowest modes are left
SHIFTS = (0, 0, 1, 100, 30j, 300 + 1000j, -10 + 100j)  # beside a least eigenvalue of about 30
WITH_SHIFTS = (*DEFINITE, "shifted", "shifted")


def bricks(draw: Draw) -> Model:
    """Trilinear elements with their mass, on a mesh that is uniform or graded along each axis."""
    grading = draw.among("grading", (1, 1, 5, 30, 300))
    lines = [line_elements(graded_widths(m, grading)) for m in _box(draw)]
    return on_elements(draw, lines, WITH_SHIFTS)


def sheets(draw: Draw) -> Model:
    """Diffusion in a cube that is far slower along one axis or two."""
    weak = draw.between("anisotropy", 1e-6, 0.1)
    scales = draw.random.permutation([1, weak, weak if draw.among("weak axes", (1, 2)) == 2 else 1])
    shape = _box(draw)
    if draw.among("mass", (False, True)):
        lines = [line_elements(graded_widths(m)) for m in shape]
        scaled = [Pencil(c * K, M) for c, (K, M) in zip(scales, lines, strict=True)]
        return on_elements(draw, scaled, WITH_SHIFTS)
    factors = [c * _line(m) for c, m in zip(scales, shape, strict=True)]
    return separable(factors, _tube(draw), WITH_SHIFTS, reach=STIFF, shifts=SHIFTS)


def plume(draw: Draw) -> Model:
    """Convection and diffusion in a cube, in a steady wind, by upwind or central differences."""
    peclet = draw.between("Peclet", 1, 300)
    central = draw.among("scheme", ("upwind", "central")) == "central"
    wind = peclet * draw.random.dirichlet(np.ones(3))
    factors = []
    for speed, m in zip(wind, _box(draw), strict=True):
        slope = _central(m) if central else (m + 1) * (sp.eye(m) - sp.eye(m, k=-1))
        factors.append(sp.csr_array(_line(m) + speed * slope))
    model = separable(factors, _tube(draw), WITH_SHIFTS, reach=(10, 1000), shifts=SHIFTS)
    # The eigenvectors' condition is exp(Peclet / 2), so past this they leave too few digits.
    return model if peclet < 20 else replace(model, modes=None, tasks=EVOLUTION + SOLVES)


def resonator(draw: Draw) -> Model:
    """Standing waves in a box. The shifts lie inside the spectrum, on it or a little off it."""
    shape = _box(draw)
    more = {"shifts": _wave_shifts(draw)}
    if draw.among("mass", (False, True)):
        lines = [line_elements(graded_widths(m)) for m in shape]
        return on_elements(draw, lines, ("shifted",), **more)
    return separable([_line(m) for m in shape], _tube(draw), ("shifted",), **more)


def grains(draw: Draw) -> Model:
    """Boxes of another material. A good conductor that touches no wall floats, as one slow mode."""
    shape = _cells(draw)
    floating = draw.among("floating", (True, True, False))
    margin = 1 if floating else 0
    inside = np.zeros(shape, bool)
    for _ in range(draw.count("grains", 1, 12)):
        widths = draw.random.integers(1, shape[0] // 3 + 1, len(shape))
        corner = draw.random.integers(margin, shape - widths - margin + 1)
        inside[tuple(map(slice, corner, corner + widths))] = True
    contrast = draw.between("contrast", *CONTRASTS)
    power = draw.among("power", (1, 1, 1, -1))  # insulators are the rarer case
    return _medium(draw, np.where(inside, contrast**power, 1.0))


def strata(draw: Draw) -> Model:
    """Flat layers of two materials, in turn and of any thickness."""
    shape = _cells(draw)
    changes = draw.random.random(shape[0]) < draw.between("share of interfaces", 0.15, 0.8)
    changes[shape[0] // 2] = True
    profile = draw.between("contrast", *CONTRASTS) ** (np.cumsum(changes) % 2)
    axis = draw.among("axis", range(len(shape)))
    return _medium(draw, np.moveaxis(np.broadcast_to(profile, shape), -1, axis))


def constrained(draw: Draw) -> Model:
    """Elements whose mass has zero rows: on Dirichlet walls, or in a part that stores no heat."""
    dimensions = draw.among("dimensions", (2, 3))
    grid = (draw.count("m", *DENSE_SIDES[dimensions]),) * dimensions
    kind = draw.among("constraints", ("wall rows", "wall rows and columns", "no capacity"))
    K, M = _without_capacity(draw, grid) if kind == "no capacity" else _with_walls(grid, kind)
    tube = _tube(draw)
    constraints = Constraints.of(K, M)
    stiffness, mass = (constraints.reduced(F) for F in (K, M))
    symmetric = (stiffness + stiffness.T) / 2  # as it is but for rounding
    modes = ConstrainedModes([symmetric], tube, masses=[mass], constraints=constraints)
    tasks = ("evolve", "source", "shifted")
    return Model(in_ring(K, M, tube), tasks, grid, STIFF, SHIFTS, modes=modes, mass=M)


def _with_walls(grid: tuple[int, ...], kind: str) -> Pencil:
    """Return elements in which each node of a wall keeps a row, which says that u is its load."""
    cells = np.ones(np.subtract(grid, 1))
    inner = inner_nodes(cells.shape).astype(float)
    keep = sp.diags(inner)
    K, M = (keep @ F if kind == "wall rows" else keep @ F @ keep for F in cell_elements(cells))
    return Pencil(sp.csr_array(K + sp.diags(1 - inner)), sp.csr_array(M))


def _without_capacity(draw: Draw, grid: tuple[int, ...]) -> Pencil:
    """Return a semi-explicit system of index 1: parabolic in a ball, and elliptic around it."""
    cells = np.add(grid, 1)
    centres = (np.indices(tuple(cells)).T + 0.5) / cells
    ball = np.linalg.norm(centres - 0.5, axis=-1) < draw.between("radius", 0.2, 0.45)
    conductivity = np.where(ball, draw.between("contrast", 0.01, 100), 1.0)
    inner = inner_nodes(ball.shape)
    return Pencil(*(F[inner][:, inner] for F in cell_elements(conductivity, ball.astype(float))))


def matrix_free(draw: Draw) -> Model:
    """Trilinear elements whose mass is given only by its products, as a LinearOperator."""
    model = bricks(draw)
    M = model.mass
    mass = LinearOperator(M.shape, matvec=M.dot, rmatvec=M.dot, dtype=M.dtype)

    def call(q: Question, solve: Callable[..., Any], options: dict[str, Any]) -> Any:
        result = solve(q, mass=mass, **options)
        return result, result.gather()

    return Posed(**vars(model), call=call)


def casting(draw: Draw) -> Model:
    """Trilinear elements in a flat block, with a mesh that is refined towards all its walls."""
    grading = draw.between("grading", 2, 100)
    lengths = (1, draw.between("width", 0.3, 1), draw.between("height", 0.03, 1))
    lines = []
    for m, length in zip(_box(draw), lengths, strict=True):
        widths = grading ** -abs(np.linspace(-1, 1, m + 1))
        lines.append(line_elements(length * widths / widths.sum()))
    return on_elements(draw, lines, WITH_SHIFTS)


def fibres(draw: Draw) -> Model:
    """Trilinear elements in a solid that conducts best along a direction that is no axis."""
    m = _side(draw, 3)
    direction = draw.random.normal(size=3)
    direction /= np.linalg.norm(direction)
    D = draw.between("anisotropy", 1e-4, 0.1) * np.eye(3) + np.outer(direction, direction)
    line = line_elements(graded_widths(m))
    slope = _central(m) / (m + 1)  # the integrals of one hat function times another's slope

    def term(i: int, j: int) -> Any:
        special = {i: line.stiffness} if i == j else {i: slope.T, j: slope}
        factors = [special.get(axis, line.mass) for axis in range(3)]
        return D[i, j] * reduce(lambda outer, inner: sp.kron(outer, inner, "csr"), factors)

    K: Any = sum(term(i, j) for i, j in np.ndindex(3, 3))
    return _inseparable(draw, (K + K.T) / 2, product(line, line, line).mass, (m, m, m))


def stirred(draw: Draw) -> Model:
    """Convection and diffusion in a cube, in a vortex with a flow along its axis."""
    shape = _box(draw)
    x, y, _ = np.meshgrid(*(np.arange(1, m + 1) / (m + 1) for m in shape), indexing="ij")
    across = np.sin(np.pi * x) * np.cos(np.pi * y)
    along = -np.cos(np.pi * x) * np.sin(np.pi * y)
    wind = draw.between("Peclet", 3, 3000) * np.array([across, along, x - y]).reshape(3, -1)
    upwind = draw.among("scheme", ("upwind", "central")) == "upwind"
    K = kronecker_sum([_line(m) for m in shape])
    for axis, speed in enumerate(wind):
        m = shape[axis]
        K = K + sp.diags(speed) @ _along(axis, _central(m), shape)
        if upwind:  # which is the central scheme with more diffusion
            K = K + sp.diags(abs(speed) / (2 * (m + 1))) @ _along(axis, _line(m), shape)
    slices = exchanging(K, draw.among("n3", LAYERS), draw.between("exchange", 1, 1000))
    return Model(slices, EVOLUTION + SOLVES + SOLVES, shape, shifts=SHIFTS)


def scatterer(draw: Draw) -> Model:
    """Waves in a cube with a slow ball in it. The mass is the square of the refractive index."""
    m = draw.count("m", *SIDES[3])
    centres = (np.indices((m + 1,) * 3).T + 0.5) / (m + 1)
    distances = np.linalg.norm(centres - draw.random.uniform(0.3, 0.7, 3), axis=-1)
    index = np.where(distances < 0.25, draw.between("index", 1.2, 4), 1.0)
    inner = inner_nodes(index.shape)
    K, M = (F[inner][:, inner] for F in cell_elements(np.ones(index.shape), index**2))
    slices = in_ring(K, M, _tube(draw))
    return Model(slices, ("shifted",), (m, m, m), shifts=_wave_shifts(draw), mass=M)


def checkerboard(draw: Draw) -> Model:
    """Squares or cubes of two materials in turn, whose good conductors meet only at corners."""
    shape = _cells(draw)
    blocks = np.indices(shape) * draw.count("blocks", 2, 8) // shape[0]
    return _medium(draw, draw.between("contrast", *CONTRASTS) ** (blocks.sum(axis=0) % 2))


def lognormal(draw: Draw) -> Model:
    """Rock whose permeability is the exponential of a Gaussian field, rough or smooth."""
    shape = _cells(draw)
    length = draw.between("correlation", 0.01, 0.2) * shape[0]
    field = gaussian_filter(draw.random.normal(size=shape), length)
    return _medium(draw, draw.between("contrast", *CONTRASTS) ** (field / np.ptp(field)))


def on_elements(draw: Draw, lines: Sequence[Pencil], tasks: Sequence[str], **more: Any) -> Model:
    """Return a ring of the elements on the tensor product of the lines."""
    K, M = product(*lines)
    tube = _tube(draw)
    modes = PencilModes([F.stiffness for F in lines], tube, masses=[F.mass for F in lines])
    grid = tuple(line.mass.shape[0] for line in lines)
    more = {"reach": STIFF, "shifts": SHIFTS} | more
    return Model(in_ring(K, M, tube), tasks, grid, modes=modes, mass=M, **more)


def in_ring(K: Any, M: Any, tube: np.ndarray) -> list[Any]:
    """Return the slices of layers that exchange through multiples of the mass."""
    slices = [sp.csr_array(c * M) for c in tube]
    slices[0] = sp.csr_array(slices[0] + K)
    return slices


def _medium(draw: Draw, conductivity: np.ndarray) -> Model:
    """Return diffusion through these cells: by finite volumes, or by elements with a mass."""
    grid = conductivity.shape
    scheme = draw.among("scheme", ("volumes", "volumes", "elements", "elements, capacity"))
    if scheme == "volumes":
        K = finite_volumes(conductivity)
        M = None
    else:
        conductivity = np.pad(conductivity, (0, 1), "edge")  # for as many nodes as there were cells
        capacity = 1.0 if scheme == "elements" else np.sqrt(conductivity)
        inner = inner_nodes(conductivity.shape)
        K, M = (F[inner][:, inner] for F in cell_elements(conductivity, capacity))
    # The poor conductor sets the slowest rates, and the good one sets the radius.
    reach = (10, 1000 * conductivity.max() / conductivity.min())
    model = _inseparable(draw, K, M, grid)
    return replace(model, reach=reach, start=_deceptive(draw, K, grid))


def _deceptive(draw: Draw, K: Any, grid: tuple[int, ...]) -> np.ndarray:
    """Return a load whose norm is in the good conductor, and whose answer is everywhere.

    A residual that is small beside such a load may still be all of its part in the poor conductor.
    """
    n = K.shape[0]
    if draw.among("own", ("warm wall", "rough answer")) == "rough answer":
        return K @ draw.random.random(n)
    near_wall = np.arange(n) < n // grid[0]
    return near_wall * (K @ np.ones(n))


def _inseparable(draw: Draw, K: Any, M: Any, grid: tuple[int, ...]) -> Model:
    """Return a ring of a symmetric pencil. If its modes are costly, only solves are asked."""
    tube = _tube(draw)
    slices = in_ring(K, sp.eye(K.shape[0]) if M is None else M, tube)
    model = Model(slices, SOLVES, grid, reach=STIFF, shifts=SHIFTS, mass=M)
    if grid[0] > DENSE_SIDES[len(grid)][1]:
        return model
    modes = Modes([K], tube) if M is None else PencilModes([K], tube, masses=[M])
    return replace(model, tasks=EVOLUTION + DEFINITE, modes=modes)


def _wave_shifts(draw: Draw) -> list[complex]:
    """Return minus the squares of wave numbers, with a few to a hundred eigenvalues below them."""
    squares = draw.between("wave number", 6, 20) ** 2 * np.array([1, 1.1, 1.3, 1.7])
    return list(-squares * (1 + 1j * draw.among("loss", (0, 0, 1e-3, 0.1))))


def _side(draw: Draw, dimensions: int) -> int:
    """Return a side that, more often than not, is small enough for all the modes."""
    sides = draw.among("sides", (DENSE_SIDES[dimensions], SIDES[dimensions]))
    return draw.count("m", *sides)


def _cells(draw: Draw) -> tuple[int, ...]:
    dimensions = draw.among("dimensions", (2, 3))
    return (_side(draw, dimensions),) * dimensions


def _box(draw: Draw) -> tuple[int, ...]:
    """Return three sides that differ, so that few eigenvalues are repeated."""
    m = draw.count("m", *SIDES[3])
    return (m + 1, m, m - 1)


def _tube(draw: Draw) -> np.ndarray:
    rate = draw.between("exchange", 1, 1000)
    return exchange_tube(draw.among("n3", LAYERS), rate, back=draw.among("back", (0, 1)))


def _line(m: int) -> Any:
    return (m + 1) ** 2 * chain(np.ones(m + 1))


def _central(m: int) -> Any:
    return (m + 1) / 2 * sp.csr_array(sp.eye(m, k=1) - sp.eye(m, k=-1))


def _along(axis: int, factor: Any, shape: tuple[int, ...]) -> Any:
    return kronecker_sum(
        [factor if i == axis else sp.csr_array((m, m)) for i, m in enumerate(shape)]
    )


DEVELOPMENT = (bricks, sheets, plume, resonator, grains, strata, constrained, matrix_free)
HELD_OUT = (casting, fibres, stirred, scatterer, checkerboard, lognormal)
