"""The tokeniser of formulas, which also accepts typographic signs such as ×, − and m³."""

import re
from unicodedata import category, normalize

from mellg.case.messages import brief_repr
from mellg.errors import InputError

MINUS_SIGNS = "−–—‐‑‒﹣"
ZERO_WIDTH_CHARACTERS = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"

_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TO_ASCII = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∙•∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(ZERO_WIDTH_CHARACTERS, "")
    | {"μ": "u", "π": " pi "}
)
_OTHER_PRODUCT_SIGN = re.compile(
    r"(?<=[A-Za-z])\.(?=[A-Za-z])"  # the point in "J.m^-3"
    r"|(?<=[0-9]) ?x ?(?=10\^)"  # the x in "1.5 x 10^6"
)
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"  # a number
    r"|[^\W\d]\w*"  # a name
    r"|[-+*/^(),%°]"  # an operator, a bracket, or a unit that is a sign
    r"|(?P<invalid>\S)"
)
# Unicode's category "Number, other", which holds fractions and subscripts.
_OTHER_NUMERAL = "No"


def tokenise(text: str) -> list[str]:
    """Split a formula into numbers, names and signs. Raise InputError at any other character."""
    tokens = []
    for match in _TOKEN.finditer(_normalise_typography(text)):
        token = match[0]
        if match["invalid"]:
            cause = f"the character {brief_repr(token)} has no meaning here"
            raise InputError("", cause, _advice_for_character(token))
        tokens.append(token)
    return tokens


def is_number(token: str) -> bool:
    """Return whether a token is a numeric literal."""
    return token != "" and token[0] in "0123456789."


def _normalise_typography(text: str) -> str:
    """Rewrite a formula in the signs that the grammar uses: "2×10³ µm" becomes "2*10^3 um"."""
    # Superscripts go first: Unicode normalisation would turn 10³ into 103.
    text = _SUPERSCRIPT.sub(lambda match: f"^{normalize('NFKC', match[0])} ", text)
    text = text.replace("º", "°")  # the ordinal indicator, typed for the degree sign
    text = text.replace("μ₀", "mu0").replace("µ₀", "mu0")  # Greek mu, and the micro sign
    _refuse_other_numerals(text)
    text = normalize("NFKC", text).translate(_TO_ASCII)
    text = text.replace("**", "^")
    return _OTHER_PRODUCT_SIGN.sub("*", text)


def _refuse_other_numerals(text: str) -> None:
    """Refuse fractions and subscripts, since normalisation turns 1½ into 11/2 and 10₂ into 102."""
    for character in text:
        if category(character) == _OTHER_NUMERAL:
            raise InputError("", f"cannot read {brief_repr(character)}", "Use decimals, as in 1.5.")


def _advice_for_character(character: str) -> str:
    """Return advice on what to write in place of a character that formulas do not have."""
    if character in "<>=?":
        return "For a condition use step(s) or pulse(s, start, stop)."
    if character in "[]{}":
        return 'Group with round brackets. A vector is a list outside the quotes: [0, "1 mT", 0].'
    return "Use numbers, units, x, y, z, t, functions and + - * / ^ ( )."
