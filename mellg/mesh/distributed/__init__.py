"""The mesh on several ranks: its partition, its spaces, and the order of its nodes and cells."""
