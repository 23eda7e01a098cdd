"""The files of a run folder, and the stored results that they are read back as."""
