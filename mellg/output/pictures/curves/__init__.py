"""What `plot` shows of each kind of result: which curves, in which panels."""
