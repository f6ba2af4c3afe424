"""The commands of release a4627f4 keep their flags and their exit statuses.

Only what that release added is run here, as the first release's tests hold the rest.
"""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

from oracle import bcirc, by_definition, relative_error
from release.a4627f4.problems import (
    CHAIN,
    COMMANDS,
    COSINES,
    IDENTITY,
    NETWORK,
    TRANSFORM,
    WHOLE,
    applied,
    evolved_with_mass,
    kronecker_sum,
    multiplex,
    under,
)
from release.problems import N3, SHIFTS, A, B, N

READING = "-h --help --pad --undirected --columns --bins --bin-width --slices --n3"
WRITING = f"{READING} -o --output -q --quiet"
COUPLING = "--transform --kronecker"
LIMITS = "--rtol --max-steps --max-memory --no-kernel"
SOLVING = (
    f"{WRITING} {COUPLING} {LIMITS} -b --rhs --mass --labels --report --plot --atol --method "
    "--steps --backend --checkpoint --checkpoint-interval"
)
ESTIMATING = f"{WRITING} {COUPLING} {LIMITS} --atol --seed"
FLAGS = {
    "funm": SOLVING,
    "evolve": f"{SOLVING} --times --source",
    "solve": f"{SOLVING} --shifts --x0",
    "trace": ESTIMATING,
    "logdet": ESTIMATING,
    "diagonal": f"{ESTIMATING} --labels",
    "spectral-radius": f"{WRITING} {COUPLING}",
    "centrality": (
        f"{WRITING} {LIMITS} --seed --labels --plot --top --layers --direction --coupling --beta "
        "--alpha"
    ),
    "info": READING,
    "example": "-h --help --size --reading --data --plot --json --backend",
}
EVERY_LIMIT = "--rtol 1e-9 --seed 1 --max-steps 500 --max-memory 100MiB --no-kernel --quiet"
EXP = by_definition("exp", A, B)
ONES = np.ones(NETWORK.shape[1:])


def placed():
    tensor = np.zeros_like(A)
    tensor[:, :, 1] = A[:, :, 0]
    return tensor


def katz(matrix, alpha):
    return applied(la.inv(np.eye(len(matrix)) - alpha * matrix), ONES)


def temporal_total():
    first, second = (la.expm(NETWORK[:, :, k]) for k in range(2))
    return np.stack([(first @ second).sum(axis=1), second.sum(axis=1)], axis=1)


ARRAYS = {
    COMMANDS["F"]: applied(la.expm(under(COSINES))),
    COMMANDS["U"]: evolved_with_mass(),
    COMMANDS["X"]: [applied(la.inv(kronecker_sum(CHAIN) + s * IDENTITY)) for s in SHIFTS],
    "funm exp A.npy -b B.npy --transform T.npy": applied(la.expm(under(TRANSFORM))),
    "funm exp A.npy -b B.npy --transform fft --method direct": EXP,
    "funm exp A.npy -b B.npy --method chebyshev --checkpoint kept --checkpoint-interval 0": EXP,
    "funm exp A.npy -b B.npy --method taylor": EXP,
    "funm exp K.npy -b B.npy --slices 1 --n3 4": by_definition("exp", placed(), B),
    "funm exp trips.csv --columns layer,target,source,weight": by_definition(
        "exp", NETWORK.transpose(1, 0, 2), ONES * [1, 0]
    )[[1, 0, 2]],  # the first source is now Bergen
    "funm exp towns.edges --columns time,source,target,weight --bin-width 5": [[2.5], [2], [1]],
    f"diagonal inv A.npy --atol 0 {EVERY_LIMIT}": np.diag(la.inv(WHOLE)).reshape(N3, N).T,
    f"centrality katz trips.csv --alpha 0.125 --top 1 {EVERY_LIMIT}": katz(multiplex(1), 0.125),
    "centrality katz trips.csv --alpha 0.125 --coupling 2 --direction receivers": katz(
        multiplex(2).T, 0.125
    ),
    "centrality katz trips.csv --alpha 0.125 --layers ring": katz(bcirc(NETWORK), 0.125),
    "centrality total trips.csv --beta 1 --layers temporal --direction senders": temporal_total(),
    "centrality subgraph trips.csv --beta 1 --layers multiplex --rtol 1e-9": (
        np.diag(la.expm(multiplex(1))).reshape(2, 3).T
    ),
}
NUMBERS = {
    f"trace exp A.npy --atol 0 {EVERY_LIMIT}": np.trace(la.expm(WHOLE)),
    "trace inv A.npy --transform dct": np.trace(la.inv(under(COSINES))),
    f"logdet A.npy --atol 0 {EVERY_LIMIT}": np.log(la.det(WHOLE)),
    "spectral-radius A.npy": abs(la.eigvals(WHOLE)).max(),
    "spectral-radius K.npy M.npy --kronecker I.npy --kronecker C.npy": (
        abs(la.eigvals(kronecker_sum(CHAIN))).max()
    ),
}


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_has_its_flags(name, command, capsys):
    assert command(f"{name} --help") == 0
    assert set(FLAGS[name].split()) <= set(re.findall(r"--?[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("line", ARRAYS)
def test_the_flags_of_an_array_keep_their_meaning(line, command):
    assert command(line, "--output", "answer.npy") == 0
    assert relative_error(np.load("answer.npy"), ARRAYS[line]) < 1e-8


@pytest.mark.parametrize("line", NUMBERS)
def test_the_flags_of_a_number_keep_their_meaning(line, command):
    assert command(line, "--output", "number.json") == 0
    assert json.loads(Path("number.json").read_text())["value"] == pytest.approx(NUMBERS[line])


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("info trips.csv --columns layer,source,target,weight", 0),
        ("trace exp absent.npy", 2),
        ("logdet A.npy -o number.npy", 2),
        ("centrality fame trips.csv", 2),
        ("funm exp A.npy --mass I.npy", 2),
        ("funm exp K.npy --kronecker C.npy --transform dct", 2),
        ("logdet towns.edges", 3),
        ("centrality total trips.csv --max-steps 1", 3),
    ],
)
def test_the_exit_statuses_keep_their_meaning(line, status, command):
    assert command(line) == status


def test_a_checkpointed_run_that_a_signal_stops_is_status_1(command, monkeypatch):
    def save_and_signal(*arguments, save=np.savez, **arrays):
        save(*arguments, **arrays)
        signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(np, "savez", save_and_signal)
    assert command("funm exp A.npy --method arnoldi --checkpoint kept") == 1
