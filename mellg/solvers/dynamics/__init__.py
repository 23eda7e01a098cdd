"""Time steps: a tangent plane step for m, and then an implicit step for the other fields."""
