"""HTML elements for notebooks. Any content that is not marked as `Html` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

_MAX_CELL_CHARACTERS = 300
_CELL_STYLE = "text-align:left;vertical-align:top;padding:2px 10px"
_NOTE_STYLE = "border-left:3px solid #d98a00;padding-left:8px;margin:4px 0;white-space:pre-wrap"


class Html(str):
    """A string that is already markup, and so must not be escaped again."""


def tag(name: str, *content: object, style: str = "") -> Html:
    """Return the element <name> around the content, with an optional inline CSS style."""
    attributes = ""
    if name == "div":
        # Jupyter's MathJax would typeset what lies between two dollar signs.
        attributes += ' class="tex2jax_ignore mathjax_ignore"'
    if style:
        attributes += f' style="{style}"'
    inner = "".join(_as_markup(part) for part in content)
    return Html(f"<{name}{attributes}>{inner}</{name}>")


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    """Return a table whose long text cells are truncated. An empty `head` gives no header row."""
    header = ""
    if head:
        header = tag("thead", _table_row("th", head))
    body = tag("tbody", *(_table_row("td", row) for row in rows))
    return tag("table", header, body, style="margin:6px 0")


def collapsible(title: str, *content: object) -> Html:
    """Return a collapsed section, which shows its content when the title is clicked."""
    return tag("details", tag("summary", title, style="cursor:pointer"), *content)


def highlighted_notes(texts: Iterable[str]) -> Html:
    """Return a highlighted paragraph for each note or warning."""
    return Html("".join(tag("p", text, style=_NOTE_STYLE) for text in texts))


def _as_markup(content: object) -> str:
    """Return markup unchanged, and anything else as escaped text."""
    if isinstance(content, Html):
        return content
    return escape(str(content))


def _table_row(cell_tag: str, cells: Sequence[object]) -> Html:
    """Return a <tr> whose cells are elements of the given tag, "th" or "td"."""
    return tag("tr", *(tag(cell_tag, _truncate(cell), style=_CELL_STYLE) for cell in cells))


def _truncate(cell: object) -> object:
    """Cut long text short, with an ellipsis. Markup is never cut."""
    if isinstance(cell, Html):
        return cell
    text = str(cell)
    if len(text) <= _MAX_CELL_CHARACTERS:
        return text
    return text[:_MAX_CELL_CHARACTERS] + "…"
