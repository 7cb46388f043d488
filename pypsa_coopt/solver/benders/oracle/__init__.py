"""Solving all subproblems at one plan, in `threads` or on a `dask` cluster.

A `subproblem_solver` gives each hour to the kernel, and those that the kernel leaves to HiGHS, in `lp`.
"""
