"""One module for each solving command, which ends in its `Study` record and its public function."""
