"""The solvers that users call."""

from collections.abc import Generator
from typing import Any, Unpack

from .._functions import as_function
from .equations import Equation, Evolution, PhiSum, ShiftedSystems
from .opening import open_workspace
from .options import Keywords
from .result import Result
from .solver import Solver
from .solving import solve_equation, solve_phi_sum


def funm_multiply(
    f: Any, A: Any, B: Any, *, mass: Any = None, **options: Unpack[Keywords]
) -> Result:
    """Compute f(A) * B = fold(f(bcirc(A)) @ unfold(B)). Collective.

    Parameters
    ----------
    f : str or callable
        "exp", "log", "sqrt", "invsqrt", "inv", "sign", "cos" or "sin"; what `power`, `phi`,
        `stieltjes` or `polynomial` returns; or a function of numbers or of matrices.
    A : Tensor, or anything that `Tensor` takes
    B : (n, s, n3) or (n, n3) array, or Result
        Where n3 = 1, also a vector or an (n, s) matrix. If A is spread by rows, it may be only
        this rank's rows.
    mass : matrix or Tensor, optional
        M, for f(inv(M) * A) * B. One matrix or LinearOperator serves every layer, and a tensor
        must have A's transform. Zero rows of M are constraints, which B must meet.

    Other Parameters
    ----------------
    rtol, atol : float, default 1e-8 and 0
        The error is to be at most ``max(rtol * norm(answer), atol)``, in the Frobenius norm.
        If A or the mass is a LinearOperator in single precision, rtol is 1e-4 by default.
    method : str, default "auto"
        "auto" picks for each Fourier slice among "direct", "chebyshev", "taylor", "arnoldi",
        "restarted" and "shift-invert", each of which may also be asked for. "paper" is the
        published algorithm, whose stopping rule does not always keep the tolerance.
    preconditioner : {"lu", "jacobi", "amg"} or callable, optional
        How systems with a shifted slice S = A + shift M are solved: by factors, or by an iteration
        with the diagonal or with algebraic multigrid. By default the fastest is chosen. A callable
        is given S and the shift, and returns a function or an operator that applies a rough inverse
        of S to a vector. It affects the time, and not the accuracy. "direct" always factorises.
    bounds : (low, high), optional
        Says that every Fourier slice is Hermitian, with its eigenvalues in this interval. A
        LinearOperator can then have a series, which keeps no basis. Wrong bounds give the right
        answer or an InputError. Stored slices ignore them, and a mass does not take them.
    steps : int, optional
        Take exactly so many plain Arnoldi steps, with no convergence test.
    max_steps : int, optional
        A limit on a slice's steps over all restarts. By default a run goes on until it converges
        or stagnates.
    max_memory : int, optional
        Bytes on each rank for bases and factors. By default, what the rank's share of the
        machine or the job leaves.
    backend : {"petsc", "scipy"}, optional
        "petsc" makes PETSc multiply sparse slices in every method, and "scipy" never loads PETSc.
        By default the kernel multiplies where it is faster.
    kernel : bool, default True
        Whether to use the compiled kernel, where it is built.
    comm : mpi4py communicator, optional
        By default the ranks that hold A's rows, or else all ranks.
    callback : callable, optional
        Called on a slice's owner at each test and when the slice is finished, with an object that
        has ``.slice``, ``.steps``, ``.error_estimate`` and ``.done``.
    checkpoint : path, optional
        A folder in which the run's progress is saved, and from which a second run resumes.
    checkpoint_interval : float, default 60
        The seconds between two saves inside a slice.

    Returns
    -------
    Result
        With an answer of B's shape.

    Raises
    ------
    InputError
        An argument is wrong, or differs between ranks.
    DomainError
        f is undefined on the spectrum, or the answer overflows.
    ConvergenceError
        The tolerance was not met. Its ``.result`` is the best answer so far.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> A = tta.Tensor([5 * np.eye(2), 4 * np.eye(2)])
    >>> tta.funm_multiply("sqrt", A, [[1, 0], [0, 1]]).gather().round(8)
    array([[2., 1.],
           [1., 2.]])
    """
    with open_workspace(A, options.get("comm"), mass) as workspace:
        return solve_equation(workspace, Equation(as_function(f)), B, options)


def evolve(
    A: Any,
    B: Any,
    times: Any,
    source: Any = None,
    *,
    mass: Any = None,
    breakpoints: Any = None,
    **options: Unpack[Keywords],
) -> Result:
    """Solve U' = -A * U + source with U(0) = B, at all times from one run. Collective.

    Parameters
    ----------
    A, B, **options
        As for `funm_multiply`. The tolerance holds at each time.
    times : list of numbers
        In any order; negative and complex too.
    source : array of B's shape, or callable, optional
        An array is constant in time. A function takes one time and returns such an array. It may
        jump. A pulse is seen if it lasts a tenth of the gap between the times around it. A may
        be singular.
    breakpoints : list of numbers, optional
        Times at which the source may jump or kink. A pulse between two of them is always seen.
    mass : matrix or Tensor, optional
        M, for M * U' = -A * U + source. Its zero rows are constraints, which must have index 1.
        Only M * B counts then, and the constraints give the rest of U(0).

    Returns
    -------
    Result
        With an answer of shape ``(len(times), *B.shape)``.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.evolve(np.diag([1.0, 0.0]), [1, 1], [0, 2], source=[0, 3]).gather().round(4)
    array([[1.    , 1.    ],
           [0.1353, 7.    ]])
    """
    if callable(source):  # which takes many solves with the same slices
        with Solver(A, mass=mass, comm=options.get("comm")) as solver:
            return solver.evolve(B, times, source, breakpoints=breakpoints, **options)
    with open_workspace(A, options.get("comm"), mass) as workspace:
        return solve_equation(workspace, Evolution(times, source, breakpoints), B, options)


def trajectory(
    A: Any,
    B: Any,
    times: Any,
    source: Any = None,
    *,
    mass: Any = None,
    breakpoints: Any = None,
    **options: Unpack[Keywords],
) -> Generator[Result, None, None]:
    """Yield the states of `evolve` one by one, in a memory that does not grow with their number.

    The call and each turn of the loop are collective. The loop may be left early, on all ranks.

    Parameters
    ----------
    A, B, times, source, mass, breakpoints, **options
        As for `evolve`. Each state keeps the tolerance, with the errors of earlier steps counted.
        Times may be in any order, but are reached fastest if they lead away from 0.

    Yields
    ------
    Result
        The state at each time, in the order of `times`, with B's shape. Its `steps`, `matvecs`
        and `timings` count all the work so far.

    Raises
    ------
    ConvergenceError, DomainError
        In the place of the first state that misses the tolerance, or overflows.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> for state in tta.trajectory(np.diag([1.0, 0.0]), [1, 1], [0, 2]):
    ...     print(state.gather().round(4))
    [1. 1.]
    [0.1353 1.    ]
    """

    def on_a_solver() -> Generator[Any, None, None]:
        with Solver(A, mass=mass, comm=options.get("comm")) as solver:
            states = solver.trajectory(B, times, source, breakpoints=breakpoints, **options)
            yield None
            yield from states

    generator = on_a_solver()
    next(generator)  # which checks the arguments now, and not at the first turn of the loop
    return generator


def phi_multiply(
    A: Any, B: Any, times: Any, *, mass: Any = None, **options: Unpack[Keywords]
) -> Result:
    """Compute the sum of t^k phi_k(tA) * B[k] over k, at all times t from one run. Collective.

    It solves U' = A * U + B[1] + t B[2] + t^2 / 2 B[3] + ... with U(0) = B[0]. Note that A has a
    plus sign here, and a minus sign in `evolve`.

    Parameters
    ----------
    A, **options
        As for `funm_multiply`. The tolerance holds for the sum, at each time.
    B : list of arrays or Results
        Each is like the B of `funm_multiply`, and all have one shape. Their sizes may differ by
        many orders.
    times : list of numbers
        In any order; negative and complex too.
    mass : matrix or Tensor, optional
        M, for inv(M) * A in the place of A. The B[k] are taken as they are.

    Returns
    -------
    Result
        With an answer of shape ``(len(times), *B[0].shape)``.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.phi_multiply(np.diag([-1.0, 0.0]), [[1, 1], [0, 0], [0, 3]], [2]).gather().round(4)
    array([[0.1353, 7.    ]])
    """
    with open_workspace(A, options.get("comm"), mass) as workspace:
        return solve_phi_sum(workspace, PhiSum, B, times, options)


def solve_shifted(
    A: Any, B: Any, shifts: Any, x0: Any = None, *, mass: Any = None, **options: Unpack[Keywords]
) -> Result:
    """Solve (A + s I) * X = B for every shift s. Collective.

    Parameters
    ----------
    A, B, **options
        As for `funm_multiply`. The tolerance is on the error of each X, not on its residual.
    shifts : list of numbers
        Real or complex.
    x0 : array, optional
        A starting guess of B's shape, or one for each shift. Each shift then has its own basis.
    mass : matrix or Tensor, optional
        M, for (A + s M) * X = B. It may be singular.

    Returns
    -------
    Result
        With an answer of shape ``(len(shifts), *B.shape)``.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.solve_shifted(np.diag([1.0, 4.0]), [1, 1], [0, 1]).gather().round(8)
    array([[1.  , 0.25],
           [0.5 , 0.2 ]])
    """
    with open_workspace(A, options.get("comm"), mass) as workspace:
        return solve_equation(workspace, ShiftedSystems(shifts, x0), B, options)
