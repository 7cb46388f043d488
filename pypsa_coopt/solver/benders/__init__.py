"""Benders' (1962) decomposition, with a cut for each subproblem and a trust region.

`descent` is the loop. It runs on an `engine`, which is put together from the `parts`:

- a `master/`, which proposes a plan within the `trust` region and proves a lower bound,
- an `oracle/`, which solves the subproblems at that plan and returns `cuts`,
- a `coupling/`, which prices the yearly limits,
- and, where rows are added lazily, a separator.
"""
