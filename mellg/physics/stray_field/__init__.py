"""The stray field: the Coulomb energy of the magnetic charges of m. See docs/stray-field.md.

The charges are −div(Ms m) in each cell, and Ms m·n on each face where Ms jumps. As in Ewald
summation, the kernel 1/r is split into a *near field* that ends at a *cutoff* radius, and a smooth
*far field*.

    package          when the term is switched on, and the only module that other packages use
    energy           the term, with its force and its Hessian
    subdomains       sends each rank its part of the magnet, with a halo
    mass_correction  compensates m for the smoothing by linear interpolation
    ewald            the sum of the near and the far field; `kernel` and `cutoff` define the split
    near_field/      a sparse matrix, from integrals over pairs of elements
    far_field/       a convolution by FFT on a grid of B-splines
    bloch/           Bloch waves in periodic cells, and stacks of layers
    geometry/        the magnet's mesh, parts of it, and its periodic images

A *vertex* is a node of the mesh as one material sees it: see `MagnetMesh`. A *padded field* has the
shape (vertices, 4), so that a vector fills a SIMD register; its last column carries no data.
"""
