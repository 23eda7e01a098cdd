"""Readers that parse a mesh format themselves, and run in the calling process."""
