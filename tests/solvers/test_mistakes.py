"""What newcomers get wrong. Each mistake works as meant, or is told its argument and the way on."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import random_tensor, sparse_slices

pd = pytest.importorskip("pandas")
nx = pytest.importorskip("networkx")

D = random_tensor(6, 3, shift=3)
B = np.random.default_rng(0).standard_normal((6, 3))

# A call, then what its message must hold.
REFUSED = """
funm_multiply(A, "exp", B)                   | A must .* not 'exp'.* comes before A
funm_multiply(A, np.exp, B)                  | A must .* If this is f, it comes before A
centrality(A, "katz")                        | A must .* a kind, that comes before A
funm_multiply("exp", b, M)                   | A must .* Check the order
funm_multiply("exp", "A.npy", B)             | A must .* tta.load
spectral_radius(Path("A.npy"))               | A must .* tta.load
Tensor(["A1.mtx", "A2.mtx"])                 | A must .* tta.load
Tensor(dict(enumerate(slices)))              | A must .* list of the slices
Tensor(edges)                                | A is a table of edges.*from_edges
funm_multiply(operator, M, b)                | f must .* first argument
algebra.funm(D, "exp")                       | f must .* ndarray of shape .6, 6, 3.. It is the first
funm_multiply("EXP", A, B)                   | 'EXP'. Did you mean 'exp'
funm_multiply("tanh", A, B)                  | 'tanh'.* a callable such as numpy.tanh
funm_multiply(power, A, B)                   | f lacks its parameter.* tta.power
polynomial(np.poly1d([1, 2]))                | tubes must .* as f itself
matrix_function(np.exp)                      | exp of each entry. Pass it as it is
funm_multiply("exp", A, B.T)                 | B has shape .* pass B.T
funm_multiply("exp", M, b[None])             | B has shape .* .6,., .* pass B.T
funm_multiply("exp", A, B.ravel())           | B has shape .*fold.B, 3.* reshape
funm_multiply("exp", A, np.ones((3, 6, 2)))  | B has shape .*moveaxis.B, 0, -1
funm_multiply("exp", A, np.ones((6, 3, 2)))  | B has shape .*moveaxis.B, 1, -1
funm_multiply("exp", A, np.ones((2, 6, 3)))  | B has shape .* pick one
funm_multiply("exp", A, b)                   | B has shape .* each layer a column
funm_multiply("exp", algebra.bcirc(D), B)    | B has shape .* A is one matrix
funm_multiply("exp", A, A)                   | B must .* Tensor .* order .* toarray
funm_multiply("exp", A, slices)              | B must .* numpy.stack
funm_multiply("exp", M, dict(enumerate(b)))  | B must .* pandas.Series
funm_multiply("exp", A, B.astype(object))    | B must .* astype
funm_multiply("exp", M, edges)               | B must .* set_index
evolve(named, pd.Series({0: 1}), 1)          | B has 1 rows.* B.reindex
gradient("exp", A, B, B.T)                   | W has shape .* pass W.T
evolve(A, B, 0, 1)                           | source has shape .* order .* numpy.full
evolve(A, B, 1, lambda t: B.ravel())         | source.t. has shape .*fold
evolve(A, B, {1, 2})                         | times must .* Pass a list
funm_multiply("exp", A, B, times=[1])        | 'times'. evolve.A, B, times
funm_multiply("exp", A, B, t=1)              | 't'.* pass t . A
funm_multiply("exp", A, B, tol=1e-3)         | 'tol'. Did you mean 'rtol'
funm_multiply("exp", A, B, m=3)              | 'm'. steps=m
funm_multiply("exp", A, B, transform="dct")  | 'transform'.* Tensor.slices, transform
evolve(A, B, 1, breakpoint=1)                | Did you mean 'breakpoints'
centrality("katz", A, alfa=0.1)              | Did you mean 'alpha'
evolve(A, B, 1, num=5)                       | 'num'.* numpy.linspace
evolve(A, B, 1, x0=B)                        | 'x0'. The state at time 0 is B
solve_shifted(A, B, 1, M=M)                  | 'M'. Write mass= .* preconditioner=
Solver(A).evolve(B, 1, mass=M)               | 'mass'.* Solver.A, mass=M
trace("exp", A, samples=9)                   | 'samples'. rtol decides
Tensor.from_edges("edges.csv")               | Files go to tta.load
Tensor.from_edges(graph)                     | graphs to Tensor.from_graphs
Tensor.from_edges(edges, undirected="no")    | undirected must be True or False
Tensor.from_graphs(graph, graph)             | weight is a graph.* one list
load(edges)                                  | A table goes to Tensor.from_edges
algebra.tprod(D, B.T)                        | pass B.T
algebra.inv(M)                               | A must .* For a matrix, pass A.:, :, None
algebra.fold(3, b)                           | n3 must .* ndarray of shape
funm_multiply("exp", B, A)                   | A must be square.* If this is B
Tensor(np.moveaxis(D, -1, 0))                | A must be square.* move it to the end
evolve(A, [1, 2], B)                         | times must .* If this is B, it comes before
Solver(A).solve_shifted(A, B, [1])           | shifts must .* take no A
evolve(A, B, 1, lambda t, y: y)              | source must be callable as source.t.
evolve(A, B, 1, callback=lambda: 0)          | as callback.progress.
evolve(A, B, 1, preconditioner=lambda x: x)  | as preconditioner.S, shift.
arnoldi(A, 3, B)                             | steps must .* ndarray of shape
Solver(A, tol=1e-3)                          | 'tol'. Did you mean 'rtol'
Solver(A).operator("exp", tol=1e-3)          | 'tol'. Did you mean 'rtol'
"""
WARNED = """
Tensor.from_graphs(graph, weight="wieght")   | No edge has the attribute 'wieght'
trace("exp", A, 100)                         | rtol is 100, which asks for no digit
"""
# A call, then the call that was meant.
UNDERSTOOD = """
Solver(A, steps=2).evolve(B, 1)              | evolve(A, B, 1, steps=2)
evolve(A, B, 0.5)                            | evolve(A, B, [0.5])
phi_multiply(A, [B], 0.5)                    | phi_multiply(A, [B], [0.5])
solve_shifted(A, B, 2)                       | solve_shifted(A, B, [2])
funm_multiply("exp", A, sp.csr_array(B))     | funm_multiply("exp", A, B)
"""


def rows(table):
    return [[cell.strip() for cell in line.split(" | ")] for line in table.strip().splitlines()]


@pytest.fixture(scope="module")
def run():
    """Evaluates a call as a user would type it."""
    names = {name: getattr(tta, name) for name in tta.__all__} | {
        "np": np,
        "sp": sp,
        "pd": pd,
        "named": tta.Tensor.from_graphs(nx.path_graph(3)),
        "Path": Path,
        "A": tta.Tensor(sparse_slices(D)),
        "D": D,
        "M": D[..., 0],
        "B": B,
        "b": B[:, 0],
        "slices": sparse_slices(D),
        "operator": aslinearoperator(D[..., 0]),
        "edges": pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]}),
        "graph": nx.path_graph(3),
    }
    return lambda call: eval(call, names)


@pytest.mark.mpi
def test_a_refusal_names_the_argument_and_the_way_on(run):
    for call, message in rows(REFUSED):
        with pytest.raises(tta.InputError, match=message):
            run(call)


def test_what_is_hardly_meant_gives_a_warning(run):
    for call, message in rows(WARNED):
        with pytest.warns(UserWarning, match=message):
            run(call)


def test_what_can_mean_only_one_thing_works(run):
    for call, meant in rows(UNDERSTOOD):
        assert np.array_equal(run(call).gather(), run(meant).gather()), call
