"""The language of quantities and formulas, such as "2 ps" and "1 mT * sin(2*pi * 5 GHz * t)".

`tokens` splits a text, `parser` builds a tree of `expression.Node`s from the tokens, and
`dimensions` checks that tree. `quantities` runs these steps for one value, and
`prescribed_field` makes a vector function of position and time from several values.
"""
