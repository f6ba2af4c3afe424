"""Rankings of two public networks, against SciPy on matrices that are read here by NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, eigs, eigsh, expm_multiply, spsolve

import tta_mpi as tta
from bench.workloads import DEFAULT_DATA

DATA = DEFAULT_DATA.parent / "multilayer"
DAY = 24 * 3600

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason=f"{DATA} is missing")


def layers_of(layer, source, target, n):
    return [
        sp.csc_array((np.ones(own.sum()), (source[own] - 1, target[own] - 1)), (n, n))
        for own in (layer == k for k in range(layer.max() + 1))
    ]


def by_number(result):
    """Return the scores with the file's node k in row k - 1."""
    frame = result.to_frame()
    return frame.to_numpy()[np.argsort(frame.index.astype(int))]


@pytest.mark.parametrize(
    ("kind", "direction", "beta"),
    [("katz", "senders", None), ("katz", "receivers", None), ("total", "senders", 0.5)],
)
def test_college_messages_week_by_week(kind, direction, beta):
    source, target, time = np.loadtxt(DATA / "CollegeMsg.txt", int).T
    A = tta.load(DATA / "CollegeMsg.txt", columns="source,target,time", bin_width="7d")
    days = time // DAY - time.min() // DAY
    weeks = layers_of(days // 7, source, target, 1899)
    step = 1 if direction == "receivers" else -1
    radius = max(abs(eigs(W, 1, which="LR", v0=np.ones(1899), tol=1e-12)[0][0]) for W in weeks)
    columns = [np.ones(1899)]
    for W in weeks[::step]:
        W, b = (W.T if direction == "receivers" else W), columns[-1]
        system = sp.csc_array(sp.eye_array(1899) - W / (2 * radius))
        columns.append(expm_multiply(beta * W, b) if beta else spsolve(system, b, "MMD_AT_PLUS_A"))
    result = tta.centrality(kind, A, "temporal", beta=beta, direction=direction)
    np.testing.assert_allclose(by_number(result), np.transpose(columns[1:][::step]), rtol=1e-8)


def test_european_airlines():
    file = DATA / "EUAirTransportation_multiplex.edges"
    layer, source, target, _ = np.loadtxt(file).astype(int).T
    within = sp.block_diag(layers_of(layer - 1, source, target, 450))
    S = sp.csr_array(within + within.T + sp.kron(1 - np.eye(37), sp.eye_array(450)))
    S /= eigsh(S, 1, v0=np.ones(S.shape[0]))[0][0]
    A = tta.load(file, columns="layer,source,target,weight", undirected=True)
    ones = np.ones(S.shape[0])
    total, katz, subgraph = (
        by_number(tta.centrality(kind, A)).T.ravel() for kind in ("total", "katz", "subgraph")
    )
    np.testing.assert_allclose(total, expm_multiply(S, ones), rtol=1e-8)
    system = sp.eye_array(len(ones)) - S / 2
    np.testing.assert_allclose(katz, cg(system, ones, rtol=1e-13)[0], rtol=1e-8)
    rows = np.argsort(subgraph)[np.r_[:-1:2000, -4:0]]
    halves = expm_multiply(S / 2, sp.eye_array(len(ones), format="csc")[:, rows].toarray())
    np.testing.assert_allclose(subgraph[rows], (halves**2).sum(axis=0), rtol=1e-2)
