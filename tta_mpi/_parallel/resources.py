"""A rank's share of its machine's cores and memory."""

import os
import re
import socket
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from .group import Group
from .launch import is_slurm_shell

# A sub-communicator does not show the job's other ranks on the machine; the launcher does.
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Share:
    """The cores and the bytes of memory that one rank may use."""

    cores: int
    memory: int

    @cached_property
    def threads(self) -> int:
        """How many threads to run: one on each core, or fewer if OMP_NUM_THREADS says so."""
        outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        asked = int(outermost) if outermost.isdigit() else 0
        limits = self.cores, asked, _setting("SLURM_CPUS_PER_TASK")
        return min(limit for limit in limits if limit)


def rank_share(group: Group) -> Share:
    """Return this rank's cores, and the least memory that any rank has. Collective."""
    here, own_cores, launched = socket.gethostname(), _usable_cores(), _launched_here()
    everyone = group.allgather((here, own_cores, machine_memory(), launched))
    ranks_on = Counter(host for host, *_ in everyone)
    cores = set().union(*(cores for host, cores, *_ in everyone if host == here))
    on_machine = min([len(cores), *_core_quotas()])
    return Share(
        cores=max(1, min(len(own_cores), on_machine // max(ranks_on[here], launched))),
        memory=min(memory // max(ranks_on[host], known) for host, _, memory, known in everyone),
    )


@cache
def machine_memory() -> int:
    """Return the bytes that the machine, the job's cgroup and SLURM allow on this node."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += _memory_limits()
    per_node = _setting("SLURM_MEM_PER_NODE")
    per_cpu = _setting("SLURM_MEM_PER_CPU") * _setting("SLURM_CPUS_ON_NODE")
    return min(limits + [megabytes * 2**20 for megabytes in (per_node, per_cpu) if megabytes])


def _memory_limits() -> Iterator[int]:
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            if (limit := _text(folder / name)).isdigit():
                yield int(limit)


@cache
def _core_quotas() -> list[int]:
    """Return the cores' worth of time that cgroups allow, as in a container."""
    quotas = []
    for folder in _cgroups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = [word for name in names for word in _text(folder / name).split()]
        if len(words) == 2 and all(map(str.isdigit, words)):
            quotas.append(int(words[0]) // int(words[1]))
    return quotas


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroups, v1 or v2, and of their parents."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))


def _usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _launched_here() -> int:
    """Return how many processes the launcher started on this node, or 0."""
    for name in _LOCAL_RANKS:  # an mpirun inside a SLURM step has the last word
        if name in os.environ:
            return _setting(name)
    by_node = os.environ.get("SLURM_STEP_TASKS_PER_NODE")  # as in "16(x2),8"
    if not by_node or is_slurm_shell():
        return 0
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", by_node)
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _setting("SLURM_NODEID")
    return counts[node] if node < len(counts) else max(counts, default=0)


def _setting(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
