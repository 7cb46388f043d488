"""Solves a linear model, and knows nothing of power systems.

`choose` opens one of three methods behind `contract.Solver`. `direct` hands the whole model to one solver.
`interior/` is an interior-point method along time. `decomposed` cuts the model up (`split/`), solves the
parts in rounds (`benders/`), and rounds (`integer/`). `stream/` does so for more hours than the model has,
with the `kernel/`, and `ties/` adds storage to that.
"""
