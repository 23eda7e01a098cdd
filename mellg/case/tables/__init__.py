"""The tables of a case file, as one class each."""
