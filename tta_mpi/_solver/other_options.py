"""The way on from an option that is misspelt, or that belongs to another call or library."""

from collections.abc import Iterable

from .._errors import InputError, did_you_mean

_FOREIGN_OPTIONS = {
    "t time times t_eval t_span": "evolve(A, B, times) gives exp(-tA) * B, and trace(f, A, "
    "times=times) the trace of f(tA). Elsewhere, pass t * A as A.",
    "start stop num endpoint": "Pass numpy.linspace(start, stop, num) as the times of evolve.",
    "dt max_step first_step": "The solver picks its own time steps. Pass the times that you want.",
    "m ncv krylov_dim": "steps=m takes exactly m Arnoldi steps, and max_steps limits them.",
    "x0 y0 u0 U0": "The state at time 0 is B. Only solve_shifted takes a starting guess x0.",
    "shift shifts sigma": "Shifts go to solve_shifted(A, B, shifts).",
    "source forcing breakpoints": "A source goes to evolve(A, B, times, source).",
    "mass": "A Solver takes it when it is made, as Solver(A, mass=M).",
    "M": "Write mass= for a mass matrix, or preconditioner= for SciPy's M.",
    "transform": "It belongs to the tensor: pass Tensor(slices, transform) as A.",
    "weight": "It belongs to the tensor: pass Tensor.from_graphs(graphs, weight) as A.",
    "pattern": "Only gradient and evolve_gradient take it.",
    "alpha beta coupling layers direction": "Only centrality takes it.",
    "samples probes": "rtol decides the number of probes, and max_steps limits it.",
    "seed random_state rng": "Only the calls that sample take a whole number as seed=.",
    "verbose progress": "Pass callback=print to follow a run, or print the result.",
}
# Calls name these in their signatures, so only a misspelt one is taken for an option.
_ARGUMENTS = "mass", "source", "breakpoints", "alpha", "beta", "coupling", "layers", "direction"


def unknown_option(name: str, known: Iterable[str]) -> InputError:
    """Return the error for an option that a call does not take."""
    known = list(known)
    hint = did_you_mean(name, [*known, *_ARGUMENTS])
    for names, way_on in _FOREIGN_OPTIONS.items():
        if name in names.split():
            hint = f"{way_on} "
    return InputError(f"Unknown option {name!r}. {hint}The choices are {', '.join(known)}.")
