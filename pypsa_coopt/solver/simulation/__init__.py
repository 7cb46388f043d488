"""Sequential Monte Carlo simulation of an hourly program whose limits fail at random.

A `system` is `prepared` once, with a `reference` dispatch for each hour. A `batch` then takes some simulated
years through it: the screen proves most hours free of shortfall, and the kernel solves the other `hours`.
`sharing` spreads a shortfall that is not unique, and `slopes` says how it changes with each size.
"""
