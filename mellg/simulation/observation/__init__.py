"""What can be observed of a state, in SI: the columns of tables, and the fields of frames."""
