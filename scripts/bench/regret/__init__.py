"""The table of regret: the default's time over that of the best route to a right answer.

`problems` draws a model of some size from the survey's families. `solvers`, `estimators`,
`gradients` and `centralities` each make a `Contest` of it: a call, its rivals, and a judge of their
answers. `race` times them, and `tables` counts what happened.
"""
