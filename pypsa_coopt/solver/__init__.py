"""Solves a linear model, and knows nothing of power systems.

`routes` picks a route from a model's `features` and the `tuning`, and `choose` opens its solver. All keep one
`contract`. `direct` hands the whole model to one solver, and `interior/` is an interior-point method along
time. The rest is Benders' method: `decomposition/` finds the master and the subproblems, `benders/` is the
loop and its parts, and `integer/` adds whole numbers. `decomposed` applies it to a built model, and `stream/`
to more hours than the model has, with the `kernel/`. `storage/` drives it where storage ties those hours.
"""
