"""The HTML with which a notebook shows a case, or one of its tables."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mellg.case.messages import dotted_key
from mellg.markup import Html, collapsible, highlighted_notes, table, tag

_SI_HEAD = ("key", "in SI")


def resolved_case_html(resolved: Mapping[str, Any]) -> Html:
    """Return an HTML table of a resolved case, with each dotted key and its value in SI."""
    rows = [(key, _format_value(value)) for key, value in _dotted_items(resolved)]
    return table(_SI_HEAD, rows)


def section_html(
    title: str, given: Mapping[str, Any], resolved: Mapping[str, Any], notes: Iterable[str]
) -> Html:
    """Return the HTML view of a case or of one of its tables.

    The keys in `given`, the user's input, are shown as written and in SI, followed by the notes.
    The other keys of `resolved`, which are defaults and preset values, are collapsed.
    """
    written = {_comparable_key(key): value for key, value in _dotted_items(given)}
    given_rows = []
    default_rows = []
    for key, value in _dotted_items(resolved):
        if _comparable_key(key) in written:
            as_written = _format_value(written[_comparable_key(key)])
            given_rows.append((key, as_written, _format_value(value)))
        else:
            default_rows.append((key, _format_value(value)))

    content = [
        tag("b", title),
        table(("key", "as written", "in SI"), given_rows),
        highlighted_notes(notes),
    ]
    if default_rows:
        summary = f"{len(default_rows)} defaults and preset values"
        content.append(collapsible(summary, table(_SI_HEAD, default_rows)))
    return tag("div", *content)


def _comparable_key(key: str) -> str:
    """Return a dotted key in a form that is the same in the input and in the resolved case."""
    # The index 0 is dropped because a single table may stand for a list of one.
    return key.casefold().replace(".0.", ".").removesuffix("_")


def _dotted_items(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield (dotted key, value) for each value that is set in nested tables and lists of tables."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _dotted_items(item, dotted_key(key, name))
    elif isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        # This also passes over an empty list, which sets nothing.
        for index, item in enumerate(value):
            yield from _dotted_items(item, dotted_key(key, index))
    elif value is not None:
        yield key, value


def _format_value(value: Any) -> str:
    """Return a value as short text, with floats to six significant digits."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list):
        return f"[{', '.join(map(_format_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if callable(value):
        return f"Python function {getattr(value, '__name__', '')}"
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value)
