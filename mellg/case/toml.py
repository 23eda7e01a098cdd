"""A lenient TOML parser, which first repairs typographic characters and Windows paths."""

import re
import tomllib
from typing import Any

from mellg.case.language.tokens import MINUS_SIGNS, ZERO_WIDTH_CHARACTERS
from mellg.case.messages import MAX_QUOTED, brief_repr
from mellg.errors import InputError

# In the values of these keys, a backslash separates folders and is no escape.
PATH_KEYS = ("file", "from", "from_")

_MAX_DEPTH = 16
_DOS_END_OF_FILE = "\x1a"
# How much of a faulty line is searched for a known mistake, and of tomllib's reason is quoted.
_MAX_SEARCHED = 500
_MAX_REASON = 120

# Typographic look-alikes of the double quote, the single quote and the space.
_DOUBLE = "“”„‟«»″"
_SINGLE = "‘’‚‛′"
_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
_TO_ASCII = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(_SPACES, " ")
    | dict.fromkeys(ZERO_WIDTH_CHARACTERS, "")
)

_PATH_KEY = f"(?i:{'|'.join(PATH_KEYS)})"
# Comments and valid strings are matched whole, so that repairs never reach inside them.
_REPAIRABLE = re.compile(
    rf"""
    (?P<comment>\#[^\n]*)

    # file = "a path", in straight or typographic double quotes
    | (?P<key>\b{_PATH_KEY}["']?[ \t{_SPACES}]*=[ \t{_SPACES}]*)
      ["{_DOUBLE}](?!"")(?P<path>[^"{_DOUBLE}\n]*)["{_DOUBLE}]

    # "file" = "a path"
    | (?P<quoted_key>["']{_PATH_KEY}["'][ \t]*=[ \t]*)"(?!"")(?P<quoted_key_path>[^"\n]*)"

    # TOML's four kinds of string
    | (?P<valid_string>
        "{{3}}(?s:.*?)"{{3,5}} | '{{3}}(?s:.*?)'{{3,5}}
        | "(?:[^"\\\n{_DOUBLE}]|\\.)*+" | '[^'\n]*'
      )

    # Strings with a typographic quote at either end
    | ["{_DOUBLE}](?P<double_quoted>[^"{_DOUBLE}\n]*)["{_DOUBLE}]
    | ['{_SINGLE}](?P<single_quoted>[^'{_SINGLE}\n]*)['{_SINGLE}]

    | \b(?P<boolean>True|TRUE|False|FALSE)\b

    # Any other character beyond ASCII
    | [^\x00-\x7f]
    """,
    re.VERBOSE,
)
# A double backslash, or a single one that does not start a Unicode escape.
_FOLDER_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
# tomllib takes quadratic time and memory over a dotted key of many parts.
_VERY_LONG_KEY = re.compile(r"(?:\.[\w\"' ]++){64}")
# How tomllib's messages end.
_ERROR_POSITION = re.compile(r" \(at (?:line (?P<line>\d+), column \d+|end of document)\)")

# Advice by a pattern in the faulty line. The first pattern that matches is used.
_ADVICE = {
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and thousands with no separator.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A number needs digits on both sides of its point: 0.5, 1.0.",
    r"^```": "Remove the lines of backticks that came with the copied text.",
    r"^\$MeshFormat": "This is a mesh: name it in a case file, under [mesh].",
    r"^\s*(;|//|%)": "A comment starts with #.",
    r"^\s*\[": "Give each [table] once; [[material]], [[boundary]] and [[probe]] may repeat.",
    r"=\s*\(": "Write lists in square brackets.",
    r"^[^=]*$": "Write each line as key = value.",
    r"=.*[^\W\d]": 'Put quantities, names and formulas in quotes, as in step = "2 ps".',
}


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, accepting typographic quotes and signs, `True`, and backslashes in paths.

    `source` is the file name or key that an error names. A syntax error quotes the faulty line.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    too_deep = InputError(source, "is nested too deeply", "A case needs only a few levels.")
    repaired = _REPAIRABLE.sub(_repair, text)
    if _VERY_LONG_KEY.search(repaired):
        raise too_deep
    try:
        data = tomllib.loads(repaired)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(source, str(error), text) from None
    if _nesting_depth(data) > _MAX_DEPTH:
        raise too_deep
    return data


def _repair(match: re.Match[str]) -> str:
    """Return the valid TOML that replaces one match of `_REPAIRABLE`."""
    if match["comment"]:
        return ""
    if match["key"]:
        return _path_assignment(match["key"], match["path"])
    if match["quoted_key"]:
        return _path_assignment(match["quoted_key"], match["quoted_key_path"])
    if match["valid_string"]:
        return match["valid_string"]
    if match["double_quoted"] is not None:
        return f'"{match["double_quoted"]}"'
    if match["single_quoted"] is not None:
        return f"'{match['single_quoted']}'"
    if match["boolean"]:
        return match["boolean"].lower()
    return match[0].translate(_TO_ASCII)


def _path_assignment(key_and_equals: str, path: str) -> str:
    r"""Return `key = "path"` with forward slashes: TOML reads a new line in "meshes\new.msh"."""
    portable = _FOLDER_SEPARATOR.sub("/", path)
    return f'{key_and_equals.translate(_TO_ASCII)}"{portable}"'


def _nesting_depth(data: object) -> int:
    """Return how many levels of tables and lists enclose the deepest value.

    The walk is breadth first, because the data may be too deep for recursion.
    """
    depth = 0
    level = _children([data])
    while level:
        depth += 1
        level = _children(level)
    return depth


def _children(nodes: list[object]) -> list[object]:
    """Return the values directly inside those of the nodes that are tables or lists."""
    children: list[object] = []
    for node in nodes:
        if isinstance(node, dict):
            children.extend(node.values())
        elif isinstance(node, list):
            children.extend(node)
    return children


def _syntax_error(source: str, message: str, text: str) -> InputError:
    """Turn tomllib's message about a text into an error that quotes the line and gives advice."""
    position = _ERROR_POSITION.search(message)
    if position is None:
        cause = f"is not valid TOML: {message[:MAX_QUOTED]}"
        return InputError(source, cause, "Check its numbers.")

    lines = text.rstrip("\n").split("\n")
    line_number = len(lines)
    if position["line"]:
        line_number = min(int(position["line"]), len(lines))
    line = lines[line_number - 1].strip()
    reason = message[: position.start()][:_MAX_REASON]
    cause = f"line {line_number}, {brief_repr(line)}, is not valid TOML: {reason}"
    return InputError(source, cause, _advice_for_line(line, reason))


def _advice_for_line(line: str, reason: str) -> str:
    """Return advice on the likeliest mistake in a line that tomllib refused for this reason."""
    if "overwrite" in reason and not line.startswith("["):
        return "The key is given twice in its table: keep one."
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, line[:_MAX_SEARCHED]):
            return advice
    return "Look for a missing quote, comma or bracket."
