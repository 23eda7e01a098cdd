"""Read the prototype of a C function from its source, and check Python arguments against it.

No preprocessor is run, since a compute node may have none. A parameter list may use macros without
arguments, defined in the file itself or in a header beside it.
"""

import ctypes
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_NUMBER_TYPES: dict[str, Any] = {
    "double": ctypes.c_double,
    "float": ctypes.c_float,
    "int": ctypes.c_int,
    "int8_t": ctypes.c_int8,
    "int16_t": ctypes.c_int16,
    "int32_t": ctypes.c_int32,
    "int64_t": ctypes.c_int64,
    "uint8_t": ctypes.c_uint8,
    "uint16_t": ctypes.c_uint16,
    "uint32_t": ctypes.c_uint32,
    "uint64_t": ctypes.c_uint64,
}
_QUALIFIERS = {"const", "restrict", "volatile", "struct"}

_LOCAL_INCLUDE = re.compile(r'^\s*#\s*include\s*"(.+?)"', re.MULTILINE)
_COMMENT_OR_CONTINUATION = re.compile(r"/\*.*?\*/|//[^\n]*|\\\n", re.DOTALL)
_MACRO = re.compile(r"^#define[ \t]+(\w+)[ \t]+(.*)", re.MULTILINE)
_TYPEDEF = re.compile(r"typedef\s+(\w+)\s+(\w+)\s*[;_\[]")  # also of an array or a SIMD vector


@dataclass(frozen=True)
class Parameter:
    """One parameter of a C function."""

    label: str  # the declaration and the function's name, for error messages
    number_type: Any  # of the value, or of an array's entries; None for untyped memory
    is_pointer: bool
    is_writable: bool  # whether the pointer's target lacks `const`

    def convert(self, value: Any) -> Any:
        """Return the ctypes argument for a value. Raises an error if the value does not fit."""
        if self.is_pointer:
            if value is None:
                return None
            return self._pointer_to(value)
        if self.number_type in (ctypes.c_double, ctypes.c_float):
            if isinstance(value, float | int | np.floating | np.integer):
                return self.number_type(value)
        elif isinstance(value, int | np.integer | np.bool):
            converted = self.number_type(int(value))
            if converted.value == value:  # ctypes wraps around on overflow, without an error
                return converted
        raise TypeError(f"{self.label} cannot take {value!r}")

    @functools.cached_property
    def _dtype(self) -> np.dtype | None:
        """The dtype that an array must have, or None if any will do."""
        if self.number_type is None:
            return None
        return np.dtype(self.number_type)

    def _pointer_to(self, array: Any) -> ctypes.c_void_p:
        """Return a pointer that keeps an array alive, after checking its type and layout."""
        if not isinstance(array, np.ndarray):
            raise TypeError(f"{self.label} needs an array, not {type(array).__name__}")
        if self._dtype is not None and array.dtype != self._dtype:
            raise TypeError(f"{self.label} needs {self._dtype}, not {array.dtype}")
        if not array.flags.c_contiguous:
            raise ValueError(f"{self.label} needs a contiguous array")
        if self.is_writable and not array.flags.writeable:
            raise ValueError(f"{self.label} is written to, and the array is read-only")
        return array.ctypes.data_as(ctypes.c_void_p)


class Prototype(NamedTuple):
    """What a C function returns and takes."""

    result_type: Any  # a ctypes type, or None for void
    parameters: tuple[Parameter, ...]


@functools.cache
def prototype(source: Path, name: str) -> Prototype:
    """Return the prototype of the function `name` that a C file defines.

    Raises `TypeError` if there is no such function, or if Python cannot call it.
    """
    text = _COMMENT_OR_CONTINUATION.sub(" ", text_with_headers(source))
    pattern = rf"^(?P<result>\w+)\s+{name}\s*\((?P<parameters>[^(){{}};]*)\)\s*\{{"
    definition = re.search(pattern, text, re.MULTILINE)
    if definition is None or definition["result"] not in (*_NUMBER_TYPES, "void"):
        raise TypeError(f"{source.name} defines no function {name} that Python can call")

    parameter_list = _expand_macros(definition["parameters"], dict(_MACRO.findall(text)))
    declarations = parameter_list.split(",")
    if parameter_list.strip() in ("", "void"):
        declarations = []
    typedefs = {alias: base for base, alias in _TYPEDEF.findall(text)}
    parameters = [_parse_parameter(declaration, name, typedefs) for declaration in declarations]
    return Prototype(_NUMBER_TYPES.get(definition["result"]), tuple(parameters))


def text_with_headers(source: Path) -> str:
    """Return the text of a C file, preceded by all the headers that it includes in quotes."""
    texts: dict[Path, str] = {}

    def read(path: Path) -> None:
        if path in texts:
            return
        texts[path] = path.read_text(encoding="utf-8")
        for header in _LOCAL_INCLUDE.findall(texts[path]):
            read((path.parent / header).resolve())

    read(source.resolve())
    return "\n".join(reversed(texts.values()))


def _expand_macros(text: str, macros: dict[str, str]) -> str:
    """Replace each macro's name in `text` by its body, also where one macro uses another."""
    for _ in range(len(macros)):  # macros cannot be nested more deeply than that
        text = re.sub(r"\w+", lambda word: macros.get(word[0], word[0]), text)
    return text


def _parse_parameter(declaration: str, function: str, typedefs: dict[str, str]) -> Parameter:
    """Parse a declaration such as "const double *x". `typedefs` maps an alias to its base type."""
    label = f"`{' '.join(declaration.split())}` of {function}"
    before_brackets = declaration.split("[")[0]
    words = re.findall(r"\w+", before_brackets)
    type_name = next(word for word in words if word not in _QUALIFIERS)
    number_type = _NUMBER_TYPES.get(typedefs.get(type_name, type_name))

    is_pointer = "*" in declaration or "[" in declaration
    if not is_pointer and number_type is None:
        raise TypeError(f"{label} cannot be passed from Python")
    if "complex" in words or "_Complex" in words:
        number_type = np.complex128 if type_name == "double" else np.complex64

    target_type = declaration.split("*")[0]
    is_writable = "const" not in target_type.split()
    return Parameter(label, number_type, is_pointer, is_writable)
