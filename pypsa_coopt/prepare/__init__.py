"""From a grid and its hours to a planning case: blocks, reduction, candidates, weather."""
