"""States from the case, from an OVF file, or from another run."""
