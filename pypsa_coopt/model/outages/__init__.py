"""Security against the loss of any one piece of equipment.

`equipment` says which branches are one piece and which pieces fail, `losses` how much of each branch an
outage takes, `topology` whether it splits the grid, and `factors` where the lost flow goes. `grid` joins
these to the ratings. `limits` states the constraint, `screening` finds the limits that some flows break,
and `unfailed` puts into words what was not studied. `plants` says which of those fail, and who responds.
Where circuits are still to be chosen, an `enclosure` keeps a limit valid, and `steering` relaxes it.
"""
