"""A recursive-descent parser for quantities and formulas. Nothing is passed to `eval`.

    sum      = product {("+" | "-") product}
    product  = signed [units] {("*" | "/") signed [units]}
    signed   = {"+" | "-"} atom ["^" signed]
    atom     = number | unit | name | name "(" sum {"," sum} ")" | "(" sum ")"
    units    = unit ["^" signed] {["*" | "/"] unit ["^" signed]} | "1" "/" unit ["^" signed]

Units bind to what stands before them, so "x / 3 nm" is x / (3 nm) and "10^3 nm" is 1000 nm.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mellg.case.language.expression import Node, number
from mellg.case.language.functions import FUNCTIONS, SYNONYMS
from mellg.case.language.tokens import is_number, tokenise
from mellg.case.language.units import (
    AMPERE,
    DIMENSIONLESS,
    METRE,
    MU0,
    SECOND,
    TESLA,
    UNITS,
    Unit,
    find_unit,
)
from mellg.case.messages import brief_repr, did_you_mean
from mellg.errors import InputError

# These limits keep the parser, and every walk of the tree, within Python's recursion limit.
MAX_CHARACTERS = 2000
MAX_NESTING = 32
MAX_TREE_HEIGHT = 150

_UNIT_POWERS = range(-9, 10)
# The token that the parser sees beyond the last one.
_END = ""

_MU0 = number(MU0, TESLA * METRE / AMPERE)
_VARIABLES_AND_CONSTANTS = {
    "x": Node("x", dimension=METRE),
    "y": Node("y", dimension=METRE),
    "z": Node("z", dimension=METRE),
    "t": Node("t", dimension=SECOND),
    "pi": number(math.pi),
    "e": number(math.e),
    "mu0": _MU0,
    "u0": _MU0,  # μ0, after the tokeniser has turned μ into u
}


@dataclass(frozen=True)
class Formula:
    """A parsed text: its syntax tree with numbers in SI, and the names of the units it wrote."""

    tree: Node
    units: frozenset[str]


def parse(text: str) -> Formula:
    """Parse a quantity or formula. Raise an InputError that quotes the text if it is malformed."""
    if len(text) > MAX_CHARACTERS:
        cause = f"the formula has {len(text)} characters; the limit is {MAX_CHARACTERS}"
        raise InputError("", cause, "In Python, pass a function f(x, y, z, t) instead.")
    try:
        return _Parser(tokenise(text)).parse_formula()
    except InputError as error:
        raise InputError("", f"in {brief_repr(text)}, {error.cause}", error.fix) from None


class _Parser:
    """A cursor in a list of tokens, with a `parse_` method for each rule of the grammar."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = tokens
        self.position = 0
        self.nesting = 0
        self.unit_names: set[str] = set()

    def peek(self, offset: int = 0) -> str:
        """Return the token at an offset from the cursor without consuming it, or `_END`."""
        index = self.position + offset
        if 0 <= index < len(self.tokens):
            return self.tokens[index]
        return _END

    def peek_unit(self, offset: int = 0) -> Unit | None:
        """Return the unit that the token at an offset from the cursor names, if any.

        The names min and gauss are units unless they are called as functions.
        """
        name = self.peek(offset)
        if name.lower() in FUNCTIONS and self.peek(offset + 1) == "(":
            return None
        return find_unit(name)

    def take(self) -> str:
        """Consume the next token and return it."""
        token = self.peek()
        self.position += 1
        return token

    def accept(self, token: str) -> bool:
        """Consume the next token if it is the given one, and return whether it was."""
        if self.peek() != token:
            return False
        self.position += 1
        return True

    def expect(self, token: str) -> None:
        """Consume the next token, which must be the given one."""
        if not self.accept(token):
            raise _unexpected_token_error(self.peek())

    def parse_nested(self, rule: Callable[[], Node]) -> Node:
        """Apply a rule one level of nesting deeper, refusing to go beyond `MAX_NESTING`."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError("", f"the nesting is deeper than {MAX_NESTING}", "Simplify it.")
        node = rule()
        self.nesting -= 1
        return node

    def parse_formula(self) -> Formula:
        """Parse all the tokens as one sum."""
        tree = self.parse_sum()
        self.expect(_END)
        return Formula(tree, frozenset(self.unit_names))

    def parse_sum(self) -> Node:
        """Parse products that are joined by + and -."""
        node = self.parse_product()
        while self.peek() in ("+", "-"):
            operator = self.take()
            term = self.parse_product()
            node = _operation_node(operator, node, term)
        return node

    def parse_product(self) -> Node:
        """Parse factors that are joined by * and /. Each factor may be followed by units."""
        node = self.parse_signed()
        node = _attach_unit(node, self.parse_units())
        while self.peek() in ("*", "/"):
            left_is_bare_number = is_number(self.peek(-1)) and node == number(node.value)
            operator = self.take()
            factor = self.parse_signed()
            unit = self.parse_units()
            if operator == "/" and unit is not None:
                _refuse_ambiguous_fraction(unit, left_is_bare_number)
            node = _operation_node(operator, node, _attach_unit(factor, unit))
        return node

    def parse_signed(self) -> Node:
        """Parse an atom with its leading signs and its exponent, so that -2^2 is −(2²)."""
        negative = False
        while self.peek() in ("+", "-"):
            if self.take() == "-":
                negative = not negative
        node = self.parse_atom()
        if self.accept("^"):
            exponent = self.parse_nested(self.parse_signed)
            node = _operation_node("^", node, exponent)
        if negative:
            return _negate(node)
        return node

    def parse_atom(self) -> Node:
        """Parse a lone unit, a number, a sum in brackets, a variable, a constant or a call."""
        if self.peek_unit() is not None:
            return _attach_unit(number(1.0), self.parse_unit())
        token = self.take()
        if is_number(token):
            return number(float(token))
        if token == "(":
            node = self.parse_nested(self.parse_sum)
            self.expect(")")
            return node
        if token.lower() in _VARIABLES_AND_CONSTANTS:
            return _VARIABLES_AND_CONSTANTS[token.lower()]
        if self.accept("("):
            return self.parse_call(token)
        raise _unexpected_token_error(token)

    def parse_call(self, spelling: str) -> Node:
        """Parse the rest of a call whose function name and opening bracket have been consumed."""
        name = SYNONYMS.get(spelling.lower(), spelling.lower())
        if name not in FUNCTIONS:
            fix = did_you_mean(name, FUNCTIONS) or f"The functions are {', '.join(FUNCTIONS)}."
            raise InputError("", f"{brief_repr(spelling)} is not a function", fix)

        arguments = [self.parse_nested(self.parse_sum)]
        while self.accept(","):
            arguments.append(self.parse_nested(self.parse_sum))
        self.expect(")")

        function = FUNCTIONS[name]
        if not function.accepts(len(arguments)):
            fix = f"Write {name}({function.arguments}), and decimals with a point."
            raise InputError("", f"{name} has {len(arguments)} argument(s)", fix)
        return _operation_node(name, *arguments)

    def parse_units(self) -> Unit | None:
        """Parse the units after a value, such as kA/m, J m^-3 or 1/s. Return None for none."""
        if self.peek() == "1" and self.peek(1) == "/" and self.peek_unit(2) is not None:
            self.position += 2
            return self.parse_unit_power() ** -1
        if self.peek_unit() is None:
            return None
        unit = self.parse_unit_power()
        while self.units_continue():
            if self.accept("/"):
                unit *= self.parse_unit_power() ** -1
            else:
                self.accept("*")
                unit *= self.parse_unit_power()
        return unit

    def units_continue(self) -> bool:
        """Return whether a further factor of the same compound unit comes next."""
        if self.peek() not in ("*", "/"):
            return self.peek_unit() is not None
        following = self.peek_unit(1)
        # Taking "deg" into the divisor of "x / 2 nm * deg" would pass the dimension check.
        return following is not None and following.dimension != DIMENSIONLESS

    def parse_unit_power(self) -> Unit:
        """Parse one unit and its integer exponent, if it has one, as in m^-3."""
        unit = self.parse_unit()
        if not self.accept("^"):
            return unit
        exponent = self.parse_nested(self.parse_signed)
        if exponent.name != "number" or exponent.value not in _UNIT_POWERS:
            raise InputError("", "a unit's power is not a small whole number", "Write m^3 or s^-1.")
        return unit ** int(exponent.value)

    def parse_unit(self) -> Unit:
        """Parse the name of one unit, and record that the formula uses it."""
        name = self.take()
        unit = find_unit(name)
        if unit is None:
            raise _unexpected_token_error(name)
        self.unit_names.add(name)
        return unit


def _operation_node(name: str, *arguments: Node) -> Node:
    """Return the node of an operation, refusing a tree that is higher than `MAX_TREE_HEIGHT`."""
    node = Node(name, arguments)
    if node.height > MAX_TREE_HEIGHT:
        raise InputError("", f"more than {MAX_TREE_HEIGHT} operations are chained", "Simplify it.")
    return node


def _negate(node: Node) -> Node:
    """Return −node. A number stays a single leaf, so that a unit converts it exactly."""
    if node.name == "number":
        return number(-node.value, node.dimension)
    return _operation_node("negative", node)


def _attach_unit(node: Node, unit: Unit | None) -> Node:
    """Return the node times the unit in SI, or the node itself if there is no unit."""
    if unit is None:
        return node
    if node.name == "number":
        return number(unit.to_si(node.value), node.dimension * unit.dimension)
    return _operation_node("*", node, number(unit.to_si(1.0), unit.dimension))


def _refuse_ambiguous_fraction(unit: Unit, numerator_is_bare_number: bool) -> None:
    """Refuse "a / b unit" where it could mean either a / (b unit) or (a / b) unit.

    That is so for a dimensionless unit with a scale, as in "x / 2 deg", and for a fraction of
    bare numbers, as in "1 / 2 ns". Elsewhere the dimension check catches the wrong reading.
    """
    is_scale_factor = unit.dimension == DIMENSIONLESS and unit.scale != 1
    is_fraction_of_numbers = unit.dimension != DIMENSIONLESS and numerator_is_bare_number
    if is_scale_factor or is_fraction_of_numbers:
        cause = "the unit could belong to the whole fraction or to its divisor"
        raise InputError("", cause, "Add brackets: (1 / 2) ns or 1 / (2 ns).")


def _unexpected_token_error(token: str) -> InputError:
    """Return the error for a token that the grammar does not allow here, with the likely fix."""
    if token == _END:
        return InputError("", "the text ends too early", "Look for a missing value or bracket.")
    if token == ",":
        fix = "Write decimals with a point (2.5), thousands with no separator, vectors as lists."
        return InputError("", "the comma is ambiguous", fix)

    out_of_place = f"{brief_repr(token)} is out of place"
    is_known_name = token.lower() in FUNCTIONS or token.lower() in _VARIABLES_AND_CONSTANTS
    if is_known_name or token == "(" or is_number(token):
        fix = "Write products with *, as in 2*pi*sin(t), and numbers without spaces."
        return InputError("", out_of_place, fix)
    if not token.isidentifier():
        return InputError("", out_of_place, "Check the signs and brackets.")

    guess = did_you_mean(token, [*UNITS, *FUNCTIONS, "pi", "mu0"])
    fix = f"{guess} Units are case-sensitive; the variables are x, y, z and t."
    return InputError("", f"{brief_repr(token)} is not a known unit or name", fix.strip())
