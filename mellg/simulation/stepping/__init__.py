"""What surrounds the time steps of a run: the choice of their lengths, and the energy ledger."""
