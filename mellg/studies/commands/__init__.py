"""A module for each solving command, with its `STUDY` and its public function; and helpers."""
