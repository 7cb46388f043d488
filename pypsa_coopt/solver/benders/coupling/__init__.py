"""Yearly limits, such as emission caps, on every route by one method: Lagrangian relaxation.

Subproblems only pay a price for what they use of a limit. At each plan, `lagrangian` searches those prices
within the box that `box_step` moves from round to round. A convex `combination` then meets the limits.
"""
