"""What the survey's runs add up to."""

from collections import Counter
from collections.abc import Callable
from statistics import median

import numpy as np

from ..report import Row, Table
from .peer import PATIENCE
from .references import MARGIN

NOTICEABLE, SLOW = 0.1, 3  # a run is slow if it takes these seconds, and this multiple of SciPy's
EVIDENCE = ("direct", "bound", "estimate")

FIGURES = {
    "problems": "d",
    "within rtol": ".2%",
    "past rtol": "d",
    "past 2 rtol": "d",
    "worst error/rtol": ".2g",
    "refused": "d",
    "refused, SciPy solves": "d",
    "stopped": "d",
    "crashed": "d",
    "slow": "d",
    **dict.fromkeys(EVIDENCE, ".0%"),
    "seconds": ".1f",
    "median time/SciPy's": ".2f",
}
PEER = {
    "call": "",
    "problems": "d",
    "answered": "d",
    "within rtol of B": ".1%",
    "within rtol": ".1%",
    "ours within rtol": ".1%",
    "median seconds": ".3f",
    "seconds": ".1f",
}
CASES = {
    "problem": "",
    "fault": "",
    "asked": "",
    "method": "",
    "evidence": "",
    "steps": "d",
    "error/rtol": ".2g",
    "seconds": ".3f",
    "SciPy call": "",
    "SciPy seconds": ".3f",
    "SciPy error/rtol": ".1g",
    "parameters": "",
    "message": ".200",
}
NOTE = (
    "Errors are relative to the answer, at the worst time or shift. Past rtol counts answers that "
    "were called converged. SciPy solves a problem if its error is within rtol too. Of those, a "
    f"run is slow if it takes over {NOTICEABLE:g} s of processor time and {SLOW} times SciPy's. "
    "Stopped runs met the time limit. The kinds of evidence are shares of the answers. Left out "
    "are {ill} problems on which a second reference, from data with other last digits, differs "
    f"by over 1/{MARGIN} of every tolerance, and {{unfit}} runs of a method that does not apply."
)
PEER_NOTE = (
    "This table and the median ratio of times are from a sample that is fixed in advance. "
    "SciPy runs on each Fourier slice. Its tolerance is relative to B, so within rtol of B "
    "measures its error against the larger of B and the answer. Its shares are of the problems "
    f"that it answered in {PATIENCE:g} s, and so is ours."
)


def tables(rows: list[Row], listed: str | None = None) -> list[Table]:
    """Return the report. `listed` adds a line for each of the "faults", or for "all" the runs."""
    outcomes = Counter(row["outcome"] for row in rows)
    runs = [row for row in rows if row["outcome"] not in ("ill-conditioned", "not applicable")]
    note = NOTE.format(ill=outcomes["ill-conditioned"], unfit=outcomes["not applicable"])
    first = [row for row in runs if row["asked"] == runs[0]["asked"]]
    report = [
        Table("Accuracy", {"asked": ""} | FIGURES, _grouped(runs, "asked", summary), note),
        Table("By family", {"family": ""} | FIGURES, _grouped(first, "family", summary)),
    ]
    if compared := [row | {"call": row["SciPy call"]} for row in first if row.get("sampled")]:
        calls = [*_grouped(compared, "call", _peer), {"call": "all"} | _peer(compared)]
        report.append(Table("SciPy", PEER, calls, PEER_NOTE))
    if listed:
        shown = rows if listed == "all" else [row for row in runs if fault(row)]
        lines = sorted((row | {"fault": fault(row)} for row in shown), key=lambda r: r["fault"])
        report.append(Table("Problems", CASES, lines, "Run one again with --problem NAME."))
    return report


def summary(rows: list[Row]) -> Row:
    outcomes = Counter(row["outcome"] for row in rows)
    answers = [row for row in rows if row["outcome"] == "answered"]
    errors = [row["error/rtol"] for row in answers]
    evidence = Counter(row.get("evidence") for row in answers)
    figures = {
        "problems": len(rows),
        "within rtol": sum(error <= 1 for error in errors) / len(rows),
        "past rtol": sum(error > 1 for error in errors),
        "past 2 rtol": sum(error > 2 for error in errors),
        "worst error/rtol": max(errors, default=None),
        **{outcome: outcomes[outcome] for outcome in ("refused", "stopped", "crashed")},
        **{kind: evidence[kind] / len(answers) for kind in EVIDENCE if evidence[kind]},
        "seconds": sum(row.get("seconds", 0) for row in rows),
    }
    if solved := list(filter(_scipy_solves, rows)):
        figures["refused, SciPy solves"] = sum(row["outcome"] == "refused" for row in solved)
        figures["slow"] = sum(map(_is_slow, solved))
    if sample := [row for row in solved if row.get("sampled")]:
        figures["median time/SciPy's"] = median(
            row["seconds"] / max(row["SciPy seconds"], 1e-6) for row in sample
        )
    return figures


def fault(row: Row) -> str:
    """Return what is wrong with a run, if anything is."""
    if row["outcome"] != "answered":
        return row["outcome"]
    return "miss" if row["error/rtol"] > 1 else "slow" if _is_slow(row) else ""


def _scipy_solves(row: Row) -> bool:
    return row.get("SciPy error/rtol", np.inf) <= 1


def _is_slow(row: Row) -> bool:
    return _scipy_solves(row) and row["seconds"] > max(NOTICEABLE, SLOW * row["SciPy seconds"])


def _peer(rows: list[Row]) -> Row:
    answered = [row for row in rows if "SciPy error/rtol" in row]
    if not answered:
        return {"problems": len(rows), "answered": 0}
    return {
        "problems": len(rows),
        "answered": len(answered),
        "within rtol of B": np.mean([row["SciPy error/rtol of B"] <= 1 for row in answered]),
        "within rtol": np.mean([_scipy_solves(row) for row in answered]),
        "ours within rtol": summary(answered)["within rtol"],
        "median seconds": median(row["SciPy seconds"] for row in answered),
        "seconds": sum(row.get("SciPy seconds", 0) for row in rows),
    }


def _grouped(rows: list[Row], key: str, figures: Callable[[list[Row]], Row]) -> list[Row]:
    groups = dict.fromkeys(row[key] for row in rows)
    return [{key: g} | figures([row for row in rows if row[key] == g]) for g in groups]
