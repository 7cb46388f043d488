"""The master problem.

`generation` keeps it small, by leaving out idle columns and cuts. What is left is `restricted` to one `lp`,
which `simplex` solves while it is small, and `interior`, with `newton` and `frontal`, once it is large.
"""
