"""A multifrontal sparse Cholesky factorisation, laid out for many solves of one vector each.

Such a solve is two sweeps through the factor, so it should cost no more than reading the factor.
The `cholesky` benchmark times it against MUMPS, which takes over where this code does not apply.

- `structure` orders the nodes and groups them into supernodes.
- `fronts` has the dense algebra that eliminates one supernode.
- `factor` shares the work between the ranks, stores the factor and solves with it.
"""
