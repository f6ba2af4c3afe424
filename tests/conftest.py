"""Fixtures, and the rules for a run on several ranks.

A test marked ``mpi`` runs on 1, 2, 3 and 5 ranks. Any other runs once, in one process.
`--share=quick` takes one case of each test that is not marked ``slow``, or two of a selection in
one process, and `--share=rest` all that this leaves out. In such a run of the whole suite, 3 and 5
ranks each take half of the cases, and in the quick share a quarter of the tests.
"""

import os
import sys
import time
import traceback
from collections import defaultdict
from functools import partial, wraps
from hashlib import md5
from pathlib import Path

import hypothesis
import pytest
import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from hypothesis.errors import UnsatisfiedAssumption
from hypothesis.internal.conjecture import providers
from mpi4py import MPI
from pytest_mpi import MPIPlugin
from threadpoolctl import threadpool_limits

from same_place import check_every_collective

WORLD = MPI.COMM_WORLD
# Ranks that share a core are slow, so the runs on 3 and 5 take turns.
TURN = {3: slice(0, None, 2), 5: slice(1, None, 2)}.get(WORLD.size, slice(None))
TESTS = Path(__file__).resolve().parent

# Every rank must draw the same examples, so nothing may depend on a clock or a past run.
hypothesis.settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("quick")
# Nor on which modules a rank has imported, whose literals Hypothesis would mix into its draws.
providers._get_local_constants = lambda: providers._local_constants

# The processes of a run fill the cores already.
threadpool_limits(1, user_api="blas")

# Its ten lines end with Open MPI's NUL byte, which makes a log a binary file to grep.
del MPIPlugin.pytest_terminal_summary


@pytest.fixture(scope="session")
def comm():
    """All the ranks of this run."""
    return WORLD


@pytest.fixture(scope="session")
def data_dir():
    """The folder of sample data beside the checkout."""
    folder = TESTS.parents[1] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the sample data is not in ../shared/data")
    return folder


@pytest.fixture
def shared_tmp_path(tmp_path):
    """An empty folder, the same on every rank."""
    return WORLD.bcast(tmp_path)


def pytest_addoption(parser):
    parser.addoption("--ranks", type=int, help="fail unless the communicator has this many ranks")
    parser.addoption("--share", choices=("all", "quick", "rest"), default="all")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--share") == "all":
        return
    cases = defaultdict(list)
    # The order differs with the number of ranks, so that each run takes other cases.
    for item in sorted(items, key=lambda item: md5(f"{WORLD.size}{item.nodeid}".encode()).digest()):
        if not item.get_closest_marker("slow"):
            cases[item.nodeid.partition("[")[0]].append(item)
    is_selection = config.option.file_or_dir or config.option.keyword
    turn = slice(None) if is_selection else TURN
    count = 2 if is_selection and WORLD.size == 1 else 1  # the whole suite has no time for two
    tests = sorted(cases)[turn][:: turn.step]  # ranks that take turns have time for half of theirs
    quick = {item for test in tests for item in cases[test][:count]}
    rest = set(sorted(items, key=lambda item: item.nodeid)[turn]) - quick
    chosen = quick if config.getoption("--share") == "quick" else rest
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


def pytest_ignore_collect(collection_path):
    # --doctest-modules is for the package. Here it would run programs that tests launch.
    if collection_path.suffix == ".py" and not collection_path.name.startswith("test_"):
        return True
    return None


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    expected = config.getoption("--ranks")
    if expected not in (None, WORLD.size):
        raise pytest.UsageError(
            f"{expected} ranks were expected, but the communicator has {WORLD.size}. "
            "Does the launcher match the MPI library?"
        )
    if WORLD.size > 1:
        config.pluginmanager.register(SeveralRanks(config))


class SeveralRanks:
    """Keeps the ranks in step, and lets none of them fail or skip unseen."""

    def __init__(self, config):
        self.config = config
        self.comm = WORLD.Dup()  # a test's collective calls must never meet ours
        self.outcomes = {}
        check_every_collective(
            pytest.MonkeyPatch(), partial(self.abort, "the ranks came from different places")
        )

    def pytest_sessionstart(self):
        if self.comm.rank > 0:
            self.config.get_terminal_writer()._file = open(os.devnull, "w")  # noqa: SIM115

    def pytest_collection_modifyitems(self, items):
        self.config.hook.pytest_deselected(
            items=[item for item in items if not item.get_closest_marker("mpi")]
        )
        items[:] = [item for item in items if item.get_closest_marker("mpi")]
        for test in {item.function for item in items}:
            if hypothesis.is_hypothesis_test(test):
                test.hypothesis.inner_test = self.without_replay(test.hypothesis.inner_test)

    def without_replay(self, test):
        """Hypothesis would run a failed example again, while the other ranks go on to the next."""

        @wraps(test)
        def example(*args, **kwargs):
            try:
                test(*args, **kwargs)
            except UnsatisfiedAssumption:
                raise
            except (Exception, pytest.fail.Exception):
                self.abort(test.__name__, f"{traceback.format_exc()}with {kwargs}")

        return example

    def pytest_collectreport(self, report):
        if report.failed:
            self.abort(report.nodeid, report.longreprtext)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            output = report.capstdout + report.capstderr
            self.abort(report.nodeid, f"{report.longreprtext}\n{output}")
        if report.when != "teardown":
            self.outcomes[report.nodeid] = report.outcome
            return
        everyone = self.comm.allgather((report.nodeid, self.outcomes[report.nodeid]))
        if len(set(everyone)) > 1:
            self.abort(report.nodeid, f"The ranks did not do the same: {everyone}")

    def pytest_sessionfinish(self):
        if set(self.outcomes.values()) == {"skipped"}:
            self.abort("the run", "Every multi-rank test was skipped.")

    def abort(self, name, details):
        """End the whole job, as the other ranks may be waiting for this one."""
        if capture := self.config.pluginmanager.getplugin("capturemanager"):
            capture.suspend(in_=True)
        heading = f"FAILED on rank {self.comm.rank} of {self.comm.size}: {name}"
        sys.stderr.write(f"\n{heading}\n{details}\n")
        sys.stderr.flush()
        time.sleep(0.5)  # a launcher drops the output that it has not yet passed on
        WORLD.Abort(1)
