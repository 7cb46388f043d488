"""The case for a plan's projects: their `benefits` and `shares`, who pays, and the `alternatives` to them."""
