"""Solving a model on far more hours than it was built on.

`layout` lines up the snapshots of two small models, and `parameters` finds which hourly series each changing
number follows. `model` makes subproblems of that by `clustering` the hours, and `solver` plans on them.
"""
