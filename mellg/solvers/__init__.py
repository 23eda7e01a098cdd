"""Numerical methods for any `System`, in scaled units. They know no case and no physics by name."""
