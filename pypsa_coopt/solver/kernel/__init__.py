"""A fast solver for many small programs that share one matrix, as the hours of a grid do.

`elimination` removes the flows, `simplex` works on the few limits that bind, `check` accepts an answer only
by its residuals in the original program, and `sweep` takes them through some hours. `workspace` is the way
in. `sweep` and all that it calls are compiled by Numba.
"""
