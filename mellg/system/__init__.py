"""A discrete system of equations in scaled units: fields, terms, states and the linearisation.

The unknowns are at most one field of unit vectors, m, and a flat vector x that holds all other
fields. With the potential energy E, the equations are

    M ∂²x/∂t² + C ∂x/∂t = −∂E/∂x,
    M ∂²m/∂t² + (C + G(m)) ∂m/∂t = −∂E/∂m + drives,  in the tangent plane of m.

Nothing here knows which physics the fields and terms stand for.
"""
