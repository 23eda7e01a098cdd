"""The case laid onto the mesh: scales, spaces, the materials' coefficients, and loads."""
