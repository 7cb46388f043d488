"""The loops over one segment, compiled by Numba.

`cholesky` factors its normal equations, with the routines of `blas`. `newton` forms their two sides, and
`steps` chooses how far to go. `arrays` names what they all work on.
"""
