"""PSS/E files: the `case` in a `raw` or `rawx` file, and the grid that it describes."""
