"""Finding a master and its subproblems in a linear program.

`problem` is the result. Each `subproblem` is some hours of a `parametric` program, made smaller by
`presolve`, and sees the master only through `totals`. `snapshots` decomposes a model that is built whole,
along its `partition`. `stream/` does so for hours that are never built.
"""
