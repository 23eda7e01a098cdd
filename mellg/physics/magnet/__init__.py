"""The magnetisation m: exchange, the applied field, precession, damping and inertia."""
