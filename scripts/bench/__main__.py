"""The command line of scripts/benchmark."""

import argparse
import os
import signal
import sys
from pathlib import Path

from . import gradients, heat_traces, networks, pdes, quantum, stiff, trajectories
from .cache import cache_folder
from .comparison import compare
from .launch import JobError, launch
from .machine import hardware, peer_versions, software
from .ours import METHODS, Ours
from .regret import problems, race
from .regret.tables import tables as regret_tables
from .report import Table, show
from .scaling import STUDIES, scaling
from .survey import cases
from .survey.running import PRECONDITIONERS, Settings, run_all
from .survey.tables import NOTICEABLE, tables
from .workloads import DEFAULT_DATA, WORKLOADS

PART_SIZE = 2700  # so that over 5,000 well-conditioned problems are left in the two parts


def main() -> None:
    parser = _parser()
    options = parser.parse_intermixed_args()
    options.accuracy |= bool(options.problem) and not options.regret
    for name in options.problem or ():
        if options.regret and not problems.is_name(name):
            parser.error(f"{name} is not a kind, a size and a number, such as solver-tiny-0")
        if not options.regret and not _is_survey_name(name):
            parser.error(f"{name} is not a family and a number, such as queue-17")
    if options.preconditioner and not options.accuracy:
        parser.error("--preconditioner goes with --accuracy")
    default_methods = () if options.preconditioner else METHODS[:1]
    options.method = METHODS if options.every_method else options.method or default_methods
    known = _choices(options)
    if options.networks and options.names:
        parser.error("--networks takes no names")
    if options.side and not options.stiff:
        parser.error("--side goes with --stiff")
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]!r} is not one of the choices: {', '.join(known)}")
    names = options.names or known
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the job is ended too
    try:
        if options.regret:
            report, libraries = _regret(options, names), peer_versions()
        elif options.accuracy:
            report, libraries = _survey(options, names), peer_versions()
        else:
            report, libraries = _time(options, names), launch(options.ranks, software)
    except JobError as error:
        sys.exit(f"benchmark: a job failed: {error}")
    except KeyboardInterrupt:
        sys.exit("benchmark: interrupted")
    command = " ".join(["scripts/benchmark", *sys.argv[1:]])
    show({"command": command, "hardware": hardware(), "software": libraries}, report, options.json)


def _choices(options: argparse.Namespace) -> list[str]:
    if options.accuracy or options.regret:
        return _families(options)
    if options.stiff:
        return list(stiff.TABLES)
    return list(STUDIES if options.scaling else WORKLOADS)


def _time(options: argparse.Namespace, names: list[str]) -> list[Table]:
    if options.pdes or options.gradients:
        return (pdes if options.pdes else gradients).tables(options.ranks, options.repeats)
    if options.trajectories:
        return trajectories.tables(options.ranks, options.repeats)
    if options.stiff:
        return stiff.tables(names, options.ranks, options.repeats, options.side)
    if options.networks:
        return networks.tables(options.ranks, options.repeats, options.data)
    if options.qutip:
        return quantum.tables(options.repeats)
    if options.traces:
        return heat_traces.tables(options.repeats)
    if options.scaling:
        return scaling(names, options.ranks, options.repeats)
    return compare(
        names,
        [Ours(method, {} if options.kernel else {"kernel": False}) for method in options.method],
        not options.ours_only,
        options.ranks,
        options.repeats,
        options.data,
    )


def _survey(options: argparse.Namespace, families: list[str]) -> list[Table]:
    count = options.count or PART_SIZE * len(_parts(options))
    settings = Settings(
        seed=options.seed,
        methods=tuple(options.method),
        preconditioners=tuple(options.preconditioner),
        kernel=options.kernel,
        peers=not options.ours_only,
        scipy_every=1 if options.problem else options.scipy_every,
        limit=options.limit or Settings.limit,
    )
    rows = run_all(options.problem or cases.names(families, count), settings, options.processes)
    return tables(rows, "all" if options.problem else "faults" if options.list else None)


def _regret(options: argparse.Namespace, families: list[str]) -> list[Table]:
    settings = race.Race(
        seed=options.seed,
        limit=options.limit or race.Race.limit,
        families=tuple(families),
        every_route=bool(options.problem),
    )
    names = options.problem or problems.names(options.count or problems.COUNT)
    rows = run_all(names, settings, options.processes)
    return regret_tables(rows, "routes" if options.problem else "misses" if options.list else None)


def _parts(options: argparse.Namespace) -> tuple[str, ...]:
    return cases.PARTS if options.part == "both" else (options.part,)


def _families(options: argparse.Namespace) -> list[str]:
    return [name for part in _parts(options) for name in cases.families(part)]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description="Time tta-mpi beside SciPy and SLEPc, and print Markdown tables.",
        epilog=f"References, and the peers' tolerances and survey runs, are kept in "
        f"{cache_folder()}. Delete it to compute them afresh.",
    )
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"workloads ({', '.join(WORKLOADS)}); with --scaling, studies "
        f"({', '.join(STUDIES)}); with --stiff, tables ({', '.join(stiff.TABLES)}); "
        "with --accuracy or --regret, families of problems; by default all",
    )
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--accuracy", action="store_true", help="survey how often rtol is kept")
    mode("--regret", action="store_true", help="time the default beside the best of all routes")
    mode("--scaling", action="store_true", help="measure growth with size and ranks, and memory")
    mode("--pdes", action="store_true", help="time heat problems with walls and with a mass")
    mode("--stiff", action="store_true", help="measure large stiff problems in three dimensions")
    mode("--gradients", action="store_true", help="time gradients beside solves")
    mode("--trajectories", action="store_true", help="measure trajectory beside evolve")
    mode("--qutip", action="store_true", help="time a spin chain beside QuTiP's sesolve")
    mode("--networks", action="store_true", help="measure traces and centralities")
    mode("--traces", action="store_true", help="time 30 traces in one call beside one")
    add("--method", action="append", choices=METHODS, help="a method of ours; may be repeated")
    add("--every-method", action="store_true", help="run each forced method beside auto")
    add("--no-kernel", dest="kernel", action="store_false", help="run ours with kernel=False")
    add("--ours-only", action="store_true", help="skip the peers")
    add("--ranks", type=_positive, default=2, help="default: 2")
    add("--repeats", type=_positive, default=3, help="rounds of timing (default: 3)")
    add("--side", type=_positive, metavar="N", help="with --stiff, give each cube N³ unknowns")
    add("--data", type=Path, default=DEFAULT_DATA, metavar="DIR", help="the folder of graphs")
    add("--json", action="store_true", help="print JSON in place of Markdown")
    add = parser.add_argument_group("the accuracy survey, and the table of regret").add_argument
    add(
        "--part",
        choices=(*cases.PARTS, "both"),
        default=cases.PARTS[0],
        help="default: development. Never tune the solvers on held_out.",
    )
    add(
        "--count",
        type=_positive,
        help=f"default: {PART_SIZE} problems for each part, or {problems.COUNT} with --regret",
    )
    add("--seed", type=int, default=0, help="draw other problems (default: 0)")
    add(
        "--preconditioner",
        nargs="+",
        choices=PRECONDITIONERS,
        default=(),
        metavar="NAME",
        help=f"run shift-invert with each of these ({', '.join(PRECONDITIONERS)}), in place of "
        "auto. The poor one is a callable with random factors. Name any families before this flag.",
    )
    add("--list", action="store_true", help="list every miss, refusal, crash and slow run")
    add("--problem", action="append", metavar="NAME", help="run only this one")
    add(
        "--scipy-every",
        type=_positive,
        default=Settings.scipy_every,
        metavar="N",
        help="run SciPy on one problem in N, besides those that we refuse or spend "
        f"{NOTICEABLE:g} s on (default: {Settings.scipy_every})",
    )
    add("--processes", type=_positive, default=os.cpu_count(), help="default: one for each core")
    add(
        "--limit",
        type=float,
        metavar="SECONDS",
        help=f"processor time for a run of ours (default: {Settings.limit:g}, "
        f"or {race.Race.limit:g} with --regret)",
    )
    return parser


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


def _is_survey_name(text: str) -> bool:
    family, _, number = text.rpartition("-")
    return number.isdigit() and cases.family(family) is not None


if __name__ == "__main__":
    main()
