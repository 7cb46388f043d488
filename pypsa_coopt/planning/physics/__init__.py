"""Drivers for the rows that depend on the plan, around the solvers of a linear model.

`held` solves with the circuits given, and adds the limits of `outages` as its `flows` break them.
`real_lines` chooses circuits by a `search`, and `whole_circuits` rounds them. The search is Benders' method
with an `oracle` that puts each plan's circuits into the `kvl_rows`, and returns `tangents` as cuts.
Few whole circuits under outages get a `proof` instead, which adds `lazy_limits` as it branches.
"""
