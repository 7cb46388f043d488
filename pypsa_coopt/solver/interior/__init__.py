"""A primal-dual interior-point method whose linear algebra walks along time.

`presolve` and `form` bring a program into standard form, and `layout` orders it in blocks and segments.
`iteration` follows the central path. Each `segment` eliminates its own rows, with the `compiled/` code and on
the `workers`, and `border` solves for what they share. `certificate` proves the answer in the original
program. `run` is one solve, which ends with `cleaning`, and `solver` is the way in.
"""
