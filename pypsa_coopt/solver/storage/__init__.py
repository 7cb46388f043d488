"""Streaming hours that storage ties together.

A storage `unit`'s year is a small program of its own. The hours know it only as one of the `bidders`, and
under any `bids` they are independent, so Benders' method applies with the `oracle` here. `admm` brings both
sides to agree on a dispatch, `alternation` plans and proves with that, and `solver` is the way in.
"""
