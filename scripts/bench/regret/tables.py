"""The figures of the table of regret."""

import math

import numpy as np

from ..report import Row, Table
from .problems import KINDS, SIZES

FACTOR, SLACK = 3, 0.02  # the default may take FACTOR times the best route's time, plus SLACK s

_SUMMARY = {"problems": "", "median regret": ".2f", "90th percentile": ".2f", "worst": ".1f"}
_SUMMARY |= {"over the limit": "", "stopped": "", "wrong": "", "refused": ""}
_PROBLEM = {"problem": "", "family": "", "asked": "", "slices": "", "n": "", "n3": ""}
_PROBLEM |= {"rtol": ".0e", "outcome": "", "method": "", "seconds": ".4f"}
_PROBLEM |= {"best route": "", "its seconds": ".4f", "regret": ".1f"}
_ROUTE = {"route": "", "outcome": "", "method": "", "seconds": ".4f", "error/rtol": ".1e"}
_ROUTE |= {"message": ".90"}
_NOTE = (
    "Regret is the default's processor time over that of the quickest route whose measured error "
    "is within rtol, among the default, our named methods and SciPy's plain calls. The limit is "
    f"{FACTOR} times that route's time plus {1000 * SLACK:g} ms. A default that was stopped is "
    "over the limit, and its regret is a lower bound. One that is wrong or refuses, where another "
    "route is right, is over the limit with infinite regret. Crashes count as refusals."
)


def judged(row: Row) -> Row:
    """Return the row with its best route, its regret, and whether it is over the limit."""
    right = [run for run in (row, *row.get("rivals", ())) if run["outcome"] == "right"]
    if not right:
        stopped = row["outcome"] == "stopped"
        return row | {"regret": 1.0 if stopped else None, "over": stopped}
    best = min(right, key=lambda run: run["seconds"])
    seconds = row["seconds"] if row["outcome"] in ("right", "stopped") else math.inf
    over = row["outcome"] != "right" or seconds > FACTOR * best["seconds"] + SLACK
    found = {"best route": best["route"], "its seconds": best["seconds"]}
    return row | found | {"regret": max(seconds / best["seconds"], 1), "over": over}


def summary(rows: list[Row]) -> Row:
    """Return the figures of some judged rows."""
    outcomes = [row["outcome"] for row in rows]
    figures: Row = {"problems": len(rows), "over the limit": sum(row["over"] for row in rows)}
    figures |= {outcome: outcomes.count(outcome) for outcome in ("stopped", "wrong")}
    figures["refused"] = outcomes.count("refused") + outcomes.count("crashed")
    if regrets := sorted(row["regret"] for row in rows if row["regret"] is not None):
        figures["median regret"] = float(np.median(regrets))
        figures["90th percentile"] = regrets[math.ceil(0.9 * len(regrets)) - 1]
        figures["worst"] = regrets[-1]
    return figures


def tables(rows: list[Row], listed: str | None) -> list[Table]:
    """Return the summaries, with a list of the "misses"; or each problem's "routes"."""
    rows = [judged(row) for row in rows]
    if listed == "routes":
        return [Table("Problems", _PROBLEM, rows, _NOTE), *map(_routes, rows)]
    report = [_by("kind of call", KINDS, rows), _by("size", tuple(SIZES), rows)]
    report.append(_by("slices", ("sparse", "dense"), rows))
    report[-1].note = _NOTE
    if listed:
        misses = [row for row in rows if row["over"] or row["outcome"] != "right"]
        misses.sort(key=lambda row: -(row["regret"] or 0))
        report.append(Table("Over the limit, wrong or refused", _PROBLEM, misses))
        runs = [{"problem": row["problem"]} | run for row in rows for run in row.get("rivals", ())]
        crashes = [run for run in runs if run["outcome"] == "crashed"]
        columns = {"problem": "", "route": "", "message": _ROUTE["message"]}
        report.append(Table("Rivals that crashed", columns, crashes))
    return report


def _by(heading: str, groups: tuple[str, ...], rows: list[Row]) -> Table:
    lines = []
    for group in groups:
        members = [row for row in rows if group in (*row["problem"].split("-"), row.get("slices"))]
        lines += [{heading: group} | summary(members)] if members else []
    lines.append({heading: "all"} | summary(rows))
    return Table(f"Regret by {heading}", {heading: ""} | _SUMMARY, lines)


def _routes(row: Row) -> Table:
    runs = [{key: run.get(key) for key in _ROUTE} for run in (row, *row.get("rivals", ()))]
    return Table(f"Routes of {row['problem']}", _ROUTE, runs, row.get("parameters", ""))
