"""Kirchhoff's voltage law.

`branches` states it once for the existing grid, whose `loops` and `angles` are sums of that. `circuits`
states it once for the new circuits of `corridors`. Where their number is still to be chosen, they obey it by
an exact `disjunction` over their `counts`, whose limits come from `big_m` and `branch_spans`. Or else the
planner searches.
"""
