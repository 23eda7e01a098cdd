"""The stray field of a Bloch wave m exp(−ik·x) in a periodic cell.

The envelope U of the potential solves (∇ − ik)² U = (∇ − ik)·(Ms m) by Galerkin's method on a
tensor-product grid. The energy is thus Hermitian, never negative and never above the true one.

    basis     the piecewise polynomials along one axis
    grid      their tensor product
    poisson   the solver on that grid, by fast diagonalisation
    operator  the energy's matrix G(k), and its combination with the Ewald sum
    layers    stacks of layers, for which G(k) alone is accurate
"""
