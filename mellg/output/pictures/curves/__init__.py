"""What `plot` draws of each kind of run, with Matplotlib."""
