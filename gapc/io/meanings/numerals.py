"""Numbers as people print them. The decimal mark is decided for a file, never for one cell."""

import re
from collections.abc import Callable

from gapc.io.log import Log, quoted
from gapc.io.meanings import words

_FLAG = (
    r"(?: ?\*+| ?[(\[](?:[a-z]{1,2}|[Uu]nreliable|[Pp]rovisional)[)\]]"
    r"| [bcdefiprsu]{1,3}|[bcdeipru]| ?[%‰])?"
)


def _style(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:[ ']\d{{3}})+)"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?"


_STYLES = {
    ".": re.compile(f"({_style('.', ',')}){_FLAG}", re.ASCII),
    ",": re.compile(f"({_style(',', '.')}){_FLAG}", re.ASCII),
}
_NUMBER = re.compile(f"(?:{_style('.', ',')}|{_style(',', '.')}){_FLAG}", re.ASCII)
_OTHER = {".": ",", ",": "."}
# Three decimals in each of this many cells, beside whole numbers, is no accident of rounding.
_MANY = 10


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark, perhaps with a flag after it."""
    return _NUMBER.fullmatch(text) is not None


def is_dash(text: str) -> bool:
    """Whether the text is a dash, which offices print for nil and people for no data."""
    return words.fold(text) in ("-", "--")


def is_missing(text: str) -> bool:
    """Whether the text is a mark for a missing value."""
    mark = words.fold(text)
    return mark in words.MISSING or re.fullmatch(r"[.·•]+|-{1,3}|: ?[a-z]{1,2}", mark) is not None


def to_float(text: str, decimal: str) -> float | None:
    """The number under this decimal mark, or None if it is none."""
    match = _STYLES[decimal].fullmatch(text)
    if match is None:
        return None
    digits = match[1].replace(_OTHER[decimal], "").replace(" ", "").replace("'", "")
    return float(digits.replace(",", ".")) / {"%": 100, "‰": 1000}.get(text[-1], 1)


def _proofs(texts: list[str]) -> dict[str, str]:
    """For each decimal mark, a number that can be read with that mark alone."""
    proofs: dict[str, str] = {}
    joined = "\n".join(texts)
    for decimal, other in _OTHER.items():
        if decimal not in joined and not re.search(rf"[{other}]\d{{3}}[{other}]", joined):
            continue
        for text in texts:
            possible = decimal in text or text.count(other) > 1
            if possible and not _STYLES[other].fullmatch(text):
                proofs[decimal] = text
                break
    return proofs


def decimal_mark(
    own: list[str], whole: Callable[[], list[list[str]]], separator: str, rates: bool, log: Log
) -> str:
    """The decimal mark of some numbers. If they leave it open, `whole` gives each quantity's."""
    marked = [text for text in own if "." in text or "," in text]
    if not marked:
        return "."
    proofs = _proofs(marked)
    quantities = [] if proofs else [own, *whole()]
    proofs = proofs or _proofs([text for texts in quantities for text in texts])
    if len(proofs) == 2:
        raise log.error(
            f"The numbers mix decimal marks: {quoted(proofs['.'])} and {quoted(proofs[','])}. "
            "Correct the file, or pass decimal='.' or decimal=',' to find the odd cells."
        )
    if proofs:
        return next(iter(proofs))
    mark = "." if "." in marked[0] else ","
    if all(mark in text for text in marked):
        if rates:
            return mark
        grouped = any(_groups_thousands(texts, mark, separator) for texts in quantities)
        if grouped or separator == mark == ",":
            log.note(f"The mark in numbers such as {marked[0]} separates thousands.")
            return _OTHER[mark]
        if separator == "," and not any(_groups_thousands(each, mark, "") for each in quantities):
            return "."
    raise log.error(
        f"The number {quoted(marked[0])} could be {to_float(marked[0], mark):g} or "
        f"{to_float(marked[0], _OTHER[mark]):.0f}, and nothing else in the file tells which. "
        "Pass decimal='.' or decimal=','."
    )


def _groups_thousands(own: list[str], mark: str, separator: str) -> bool:
    """Whether the unmarked numbers stop about where the marked ones, as thousands, begin."""
    marked = [text for text in own if mark in text]
    plain = [to_float(text, mark) or 0.0 for text in set(own) - set(marked)]
    large = [to_float(text, _OTHER[mark]) or 0.0 for text in marked]
    # Whoever prints 987 without decimals would not print 1.230 with its last zero.
    padded = any(value % 10 == 0 for value in large)
    top = max(plain, default=0.0)
    if not 0 < top < min(large, default=0.0):
        return False
    if padded and len(marked) >= _MANY:
        return True
    return min(large) <= 3 * top and (padded or separator != "," or len(marked) >= _MANY)
