"""Two ways to solve a linopy model. Nothing here knows of power systems."""
