"""The loops of the simulation, which Numba compiles. A *lane* is one of a batch's simulated years."""
