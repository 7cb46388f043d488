"""Reading and writing cases and the grid formats of other tools."""
