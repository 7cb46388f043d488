"""Integer variables in the master.

`branching` leads from the continuous optimum, through the heuristics here, to a mixed-integer master.
`tree` branches on a whole program instead, where rows must be added on the way.
"""
