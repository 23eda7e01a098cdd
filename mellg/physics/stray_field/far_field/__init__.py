"""The far field: the smooth part of the energy, by a particle–mesh method with B-splines.

Lengths are in units of the cutoff.

    grid         the grid's orientation, spacing and basis functions
    influence    the influence function: the kernel's transform, corrected for the B-splines
    convolution  from charges to the potential on the grid, by parallel FFTs
    matrix       spreads the charges of m onto the grid, and gathers the potential from it
"""
