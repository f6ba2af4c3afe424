"""Operands that have labels are matched with A's, in whatever order they come."""

from warnings import catch_warnings

import numpy as np
import pytest
import scipy.linalg

import tta_mpi as tta
from oracle import bcirc, by_definition, relative_error

pd = pytest.importorskip("pandas")
nx = pytest.importorskip("networkx")
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error")]

NAMES = list("gcafbed")
LAYERS = ["rail", "air", "road"]
SHUFFLE = [4, 2, 6, 0, 5, 1, 3]
RANDOM = np.random.default_rng(0)
ENTRIES = RANDOM.random((7, 7, 3)) / 7
B, G = RANDOM.standard_normal((2, 7, 3))
EXP = by_definition(scipy.linalg.expm, ENTRIES, B)


def network(nodes=NAMES, entries=ENTRIES, order=range(7), layers=range(3)):
    """The same network for any order in which its nodes and layers are listed."""
    graphs = {LAYERS[k]: nx.DiGraph() for k in layers}
    for k, graph in zip(layers, graphs.values(), strict=True):
        graph.add_nodes_from(nodes[i] for i in order)
        graph.add_weighted_edges_from(
            (nodes[i], nodes[j], entries[i, j, k]) for i, j in np.ndindex(7, 7)
        )
    return tta.Tensor.from_graphs(graphs)


def shuffled(array, nodes=NAMES):
    return pd.DataFrame(array, pd.Index(nodes), LAYERS).iloc[SHUFFLE, [2, 0, 1]]


def is_close(result, expected):
    return relative_error(result.gather(), expected) < 1e-7


def warned(call):
    """Return what a call gives, and the warnings of this rank."""
    with catch_warnings(record=True, action="always") as caught:
        return call(), caught


@pytest.mark.parametrize(
    "nodes", [NAMES, [3, 0, 6, 1, 5, 2, 4], [(k // 3, k % 3) for k in range(7)]], ids=str
)
def test_rows_and_columns_are_matched_by_label(nodes):
    frame = shuffled(B, nodes)
    assert is_close(tta.funm_multiply("exp", network(nodes), frame), EXP)
    assert is_close(tta.funm_multiply("exp", network(nodes), frame.sort_index()), EXP)


def test_the_default_index_is_matched_where_it_holds_the_nodes():
    frame = pd.DataFrame(B[np.argsort(SHUFFLE)])
    assert is_close(tta.funm_multiply("exp", network(SHUFFLE), frame), EXP)
    assert is_close(tta.funm_multiply("exp", network(), pd.DataFrame(B).astype("Float64")), EXP)


@pytest.mark.parametrize("first", [0, 1])
def test_a_series_is_matched_with_the_numbers_of_an_edge_list(first):
    rows, columns = np.indices((7, 7)).reshape(2, -1) + first
    edges = {"source": rows, "target": columns, "weight": ENTRIES[..., 0].ravel()}
    series = pd.Series(B[:, 0], range(first, 7 + first)).iloc[SHUFFLE]
    result = tta.funm_multiply("exp", tta.Tensor.from_edges(edges), series, mass=np.eye(7))
    assert is_close(result, scipy.linalg.expm(ENTRIES[..., 0]) @ B[:, 0])


CALLS = {
    "source": lambda A, B, G: tta.evolve(A, B, [1], G).gather(),
    "source(t)": lambda A, B, G: tta.evolve(A, B, [1], lambda t: G, rtol=1e-2).gather(),
    "phi": lambda A, B, G: tta.phi_multiply(A, [B, G], [1]).gather(),
    "x0": lambda A, B, G: tta.solve_shifted(A, B, [3], G, steps=1).gather(),
    "W": lambda A, B, G: tta.gradient("exp", A, B, G)[0].toarray(),
    "frechet": lambda A, B, _: tta.frechet_multiply("exp", A, ENTRIES**2, B).gather(),
    "condition": lambda A, B, _: np.array(tta.condition("exp", A, B)),
    "arnoldi": lambda A, B, _: tta.arnoldi(A, B, 2).basis(),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_operand_is_matched(name):
    A = network()
    assert np.array_equal(CALLS[name](A, shuffled(B), shuffled(G)), CALLS[name](A, B, G))


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_other_names_are_read_by_position_with_one_warning(name, comm):
    A = network()
    frame = pd.DataFrame(B, list("gcafbez"))
    answer, warnings = warned(lambda: CALLS[name](A, frame, G))
    assert np.array_equal(answer, CALLS[name](A, B, G))
    assert len(warnings) == (comm.rank == 0)
    assert all("no node 'z'" in str(w.message) and w.filename == __file__ for w in warnings)


@pytest.mark.slow
def test_a_source_warns_once_for_all_its_samples(comm):
    frame = pd.DataFrame(G, list("ggafbed"))
    _, warnings = warned(lambda: CALLS["source(t)"](network(), B, frame))
    assert ["named twice" in str(w.message) for w in warnings] == [True] * (comm.rank == 0)


def test_a_warning_that_is_an_error_reaches_all_ranks():
    with pytest.raises(UserWarning, match="B is read by position"):
        tta.funm_multiply("exp", network(), pd.DataFrame(B, list("gcafbez")))


def test_a_tensor_without_names_reads_by_position():
    for index in (NAMES, SHUFFLE):
        assert is_close(tta.funm_multiply("exp", ENTRIES, pd.DataFrame(B, index)), EXP)


@pytest.mark.parametrize("has_names", [True, False])
def test_the_frame_of_a_result_comes_back(has_names):
    A = network() if has_names else ENTRIES
    laterals = np.stack([B, G], axis=1)
    frame = tta.evolve(A, laterals, [0]).to_frame().iloc[SHUFFLE, [4, 0, 5, 2, 1, 3]]
    expected = by_definition(scipy.linalg.expm, ENTRIES, laterals)
    for given in (frame, frame.loc[0], frame.swaplevel().swaplevel(axis=1)):
        assert is_close(tta.funm_multiply("exp", A, given), expected)
    with pytest.raises(tta.InputError, match=r"2 times or shifts: pick one with \.loc"):
        tta.funm_multiply("exp", A, tta.evolve(A, B, [0, 1]).to_frame())


def test_the_frame_of_a_vector_goes_with_that_vector():
    A = ENTRIES[..., 0]
    frame = tta.evolve(A, G[:, 0], [0]).at(0).to_frame().iloc[SHUFFLE]
    assert is_close(
        tta.evolve(A, B[:, 0], [1], frame), tta.evolve(A, B[:, 0], [1], G[:, 0]).gather()
    )


def test_a_tensor_that_is_spread_takes_all_rows_or_its_own(comm):
    own = np.array_split(np.arange(7), comm.size)[comm.rank]
    A = tta.Tensor.from_rows(ENTRIES[own])
    A.labels = NAMES
    frame = pd.DataFrame(B, NAMES)
    assert is_close(tta.funm_multiply("exp", A, frame.iloc[SHUFFLE]), EXP)
    assert is_close(tta.funm_multiply("exp", A, frame.iloc[own[::-1]]), EXP)


def test_a_result_of_another_tensor_is_matched(comm):
    other = network(order=SHUFFLE, layers=[2, 0, 1])
    assert is_close(tta.funm_multiply("exp", network(), tta.evolve(other, shuffled(B), [0])), EXP)
    foreign = tta.evolve(network(list("gcafbez")), B, [0])
    result, warnings = warned(lambda: tta.funm_multiply("exp", network(), foreign))
    assert is_close(result, EXP)
    assert len(warnings) == (comm.rank == 0)


def test_a_transpose_acts_on_the_same_layers_as_the_tensor():
    A = network()
    result = tta.evolve(A, B, [0]).at(0)
    expected = (scipy.linalg.expm(bcirc(ENTRIES).T) @ B.T.ravel()).reshape(3, 7).T
    assert is_close(tta.funm_multiply("exp", A.T, result), expected)
    frame = result.to_frame()
    answer = tta.funm_multiply("exp", A.T, frame.iloc[::-1, ::-1])
    assert is_close(answer, expected)
    assert list(answer.to_frame().columns) == A.layer_labels
    assert np.allclose(A.H @ frame, (bcirc(ENTRIES).T @ B.T.ravel()).reshape(3, 7).T)


def test_a_mass_is_matched():
    M = ENTRIES**2 + tta.algebra.identity(7, 3)
    mass = network(entries=M, order=SHUFFLE, layers=[2, 0, 1])
    expected = np.linalg.solve(bcirc(ENTRIES + 5 * M), B.T.ravel()).reshape(1, 3, 7).swapaxes(1, 2)
    assert is_close(tta.solve_shifted(network(), B, [5], mass=mass), expected)


def test_the_columns_of_a_square_frame_follow_its_index():
    frames = [pd.DataFrame(ENTRIES[..., k], NAMES, NAMES) for k in range(3)]
    mixed = [frames[0].iloc[:, SHUFFLE], frames[1].iloc[SHUFFLE], frames[2].iloc[::-1, SHUFFLE]]
    assert np.array_equal(tta.Tensor(mixed).toarray(), ENTRIES)
    assert np.array_equal(tta.Tensor(mixed[0]).toarray(), ENTRIES[..., :1])
    numbered = [pd.DataFrame(ENTRIES[..., k]).iloc[:, SHUFFLE] for k in range(2)]
    numbered[1] = numbered[1].iloc[::-1]
    assert np.array_equal(tta.Tensor(numbered).toarray(), ENTRIES[..., :2])


def test_a_frame_with_times_or_shifts_comes_back():
    A = network()
    U = tta.evolve(A, G, [0.5, 1])
    frame = U.to_frame().sample(frac=1, random_state=0)
    for call in (
        lambda W: tta.evolve_gradient(A, B, [1, 2], W)[1],
        lambda x0: tta.solve_shifted(A, B, [3, 4], x0, steps=1),
    ):
        expected = call(U.gather()).gather()
        assert is_close(call(frame), expected)
        assert is_close(call([frame.loc[0], frame.loc[1]]), expected)


def test_weights_are_matched_under_any_transform():
    A = tta.Tensor(ENTRIES, np.eye(3) + np.tri(3))
    A.labels, A.layer_labels = NAMES, LAYERS
    assert is_close(
        tta.gradient("exp", A, B, shuffled(G))[1], tta.gradient("exp", A, B, G)[1].gather()
    )


def test_a_direction_is_matched():
    E = network(entries=ENTRIES**2, order=SHUFFLE, layers=[2, 0, 1])
    # exp([[A, E], [0, A]]) has the derivative at its top right.
    block = np.kron(np.eye(2), bcirc(ENTRIES)) + np.kron(np.eye(2, k=1), bcirc(ENTRIES**2))
    expected = scipy.linalg.expm(block)[: B.size, B.size :] @ B.T.ravel()
    assert is_close(tta.frechet_multiply("exp", network(), E, B), expected.reshape(3, 7).T)


def test_a_square_frame_names_the_nodes():
    frames = [pd.DataFrame(ENTRIES[..., k], NAMES, NAMES) for k in range(3)]
    assert tta.Tensor(frames).labels == NAMES
    assert is_close(tta.funm_multiply("exp", frames, pd.DataFrame(B, NAMES).iloc[SHUFFLE]), EXP)
    numbered = [pd.DataFrame(ENTRIES[..., k]) for k in range(3)]
    assert is_close(tta.funm_multiply("exp", numbered, pd.DataFrame(B).iloc[SHUFFLE]), EXP)
    assert is_close(tta.funm_multiply("exp", numbered, pd.DataFrame(B, NAMES)), EXP)


def test_a_graph_as_the_mass_is_matched():
    A = nx.path_graph(3)
    M = nx.Graph([(2, 2, {"weight": 4}), (0, 0), (1, 1, {"weight": 2})])
    expected = np.linalg.solve(nx.to_numpy_array(A) + np.diag([1, 2, 4]), B[:3, 0])
    assert is_close(tta.solve_shifted(A, B[:3, 0], [1], mass=M).at(0), expected)


def test_a_product_matches_a_frame():
    assert np.allclose(network() @ shuffled(B), tta.algebra.tprod(ENTRIES, B))


@pytest.mark.parametrize("kind", ["frames", "graphs"])
def test_kronecker_terms_and_fourier_slices_keep_their_labels(kind):
    frames = [pd.DataFrame(ENTRIES[:, :, k], NAMES, NAMES) for k in range(2)]
    frames[1] = frames[1].iloc[SHUFFLE, ::-1]
    if kind == "graphs":
        frames = [nx.from_pandas_adjacency(F[F.index], nx.DiGraph) for F in frames]
    b = pd.Series(B[:, 0], NAMES).iloc[SHUFFLE]
    K = tta.Tensor.from_kronecker([([[1]], frames[0]), ([[2]], frames[1])])
    assert np.allclose(K @ b, (ENTRIES[:, :, 0] + 2 * ENTRIES[:, :, 1]) @ B[:, 0])
    assert np.allclose(tta.Tensor.from_fourier(frames[:1]) @ b, ENTRIES[:, :, 0] @ B[:, 0])


def test_a_pattern_in_another_order_than_numbered_nodes_is_refused():
    edges = pd.DataFrame({"source": [3, 1, 2, 3], "target": [4, 2, 3, 1]})
    pattern = nx.from_pandas_edgelist(edges, create_using=nx.DiGraph)
    with pytest.raises(tta.InputError, match="in A's order"):
        tta.gradient("exp", tta.Tensor.from_edges(edges), np.ones(4), np.ones(4), pattern=pattern)


def test_shuffled_numbers_of_layers_that_have_no_names_are_not_read_in_silence():
    edges = pd.DataFrame({"layer": [1, 2, 2], "source": list("abc"), "target": list("bca")})
    with pytest.warns(UserWarning, match="by position"):
        tta.Tensor.from_edges(edges) @ pd.DataFrame(B[:3, :2], list("abc"), [2, 1])


def test_one_index_is_matched_anew_with_other_labels():
    b = pd.Series(B[:, 0], NAMES)
    identity = pd.DataFrame(np.eye(7), NAMES, NAMES)
    assert np.allclose(tta.Tensor(identity) @ b, B[:, 0])
    assert np.allclose(tta.Tensor(identity.iloc[SHUFFLE]) @ b, B[SHUFFLE, 0])
