"""Services that know no physics: MPI, stopping, compiled code and its cache, files, and the log."""
