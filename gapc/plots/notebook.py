"""The short tables that a notebook shows. Every cell is escaped, since labels are the user's."""

from collections.abc import Iterable, Mapping
from html import escape

Facts = dict[str, str]
_MOST_ROWS = 20


def facts_table(title: str, facts: Facts) -> str:
    """A row for each fact that has any text."""
    return _table(title, [_row(name, [text]) for name, text in facts.items() if text])


def members_table(title: str, heading: str, members: Mapping[object, Facts]) -> str:
    """A row for each population or model, and a column for each fact."""
    names = list(dict.fromkeys(k for facts in members.values() for k, v in facts.items() if v))
    rows = [_row(member, [facts.get(k, "") for k in names]) for member, facts in members.items()]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [_row(f"and {len(rows) - _MOST_ROWS} more", [])]
    return _table(title, [_row(heading, names, "th"), *rows])


def _row(head: object, cells: Iterable[str], tag: str = "td") -> str:
    pairs = [("th", str(head)), *((tag, cell) for cell in cells)]
    parts = (f'<{kind} style="text-align: left">{escape(text)}</{kind}>' for kind, text in pairs)
    return f"<tr>{''.join(parts)}</tr>"


def _table(title: str, rows: list[str]) -> str:
    # The classes stop a notebook from setting text between dollar signs as mathematics.
    caption = f'<caption style="caption-side: top; text-align: left">{escape(title)}</caption>'
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{"".join(rows)}</table>'
