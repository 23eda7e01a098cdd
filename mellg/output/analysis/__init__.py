"""What is computed from stored results: branches of modes, and statistics of ensembles."""
