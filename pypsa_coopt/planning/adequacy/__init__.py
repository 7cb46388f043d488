"""Whether a plan keeps the lights on when plants fail, and planning until it does.

`model` turns a `network` into the systems that the solver simulates: its `hour`, `units` and `stores`.
`sampling` draws years until a `tally` is precise. `standard` plans with the `cuts` that those years give.
"""
