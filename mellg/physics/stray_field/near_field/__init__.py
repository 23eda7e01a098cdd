"""The near field: the energy of charges that are closer than the cutoff, as a sparse matrix.

Lengths are in units of the cutoff. The potential of a *source* element is integrated over a
*target* element; both are cells or faces of the surface.

    targets    chooses a quadrature rule for each target
    potential  integrates the sources' potential over targets
    assembly   sums those integrals into blocks between vertices
    matrix     stores the blocks compactly, and multiplies by them
"""
