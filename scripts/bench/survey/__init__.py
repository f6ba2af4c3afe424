"""The accuracy survey: how often the tolerance is kept, on problems from applications.

A family (`development`, `held_out`) draws a model. `cases` asks a question of the model, and
`references` answers it twice, to learn which tolerances are fair. `running` gives it to tta_mpi
and to SciPy (`peer`), and `tables` counts what happened.
"""
