"""One package or module for each physics: its fields, terms, table columns and warnings."""
