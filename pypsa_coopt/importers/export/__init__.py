"""The parts of `to_case`: from a PyPSA network back to the tables of a case."""
