"""From a path or a file object to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import stat
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gapc._checks import suggest
from gapc.errors import OptionError, ReadError
from gapc.io.cells import limits
from gapc.io.log import Log
from gapc.io.meanings import words

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh\\d1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1257", "iso8859-2", "cp850", "mac-roman")
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_HTML = re.compile(r"<(?:!doctype\s+html|html|head|body|table|script|meta|title|div)[\s>]", re.I)


@dataclass(frozen=True, eq=False)
class Source:
    """The whole of what the user handed in. `named` says that the name is a file's own."""

    name: str
    content: bytes | str | pd.DataFrame
    named: bool = False


def load(given: Any, role: str) -> Source:
    """Take in a path, a file object or a DataFrame, within the size limit."""
    if isinstance(given, pd.DataFrame):
        return Source(f"The {role}DataFrame", given)
    content: bytes | str
    if isinstance(given, str | os.PathLike):
        path = os.fsdecode(given)
        name, content = os.path.basename(path), _from_path(path)
    elif hasattr(given, "read"):
        own = getattr(given, "name", None)
        name = os.path.basename(own) if isinstance(own, str) else ""
        content = _from_stream(given)
    else:
        raise OptionError(
            f"Expected a path, an open file or a DataFrame, not {type(given).__name__}. For "
            "arrays use gapc.MortalityData, and wrap bytes in io.BytesIO."
        )
    shown = name or f"The {role}file"
    return Source(shown, _within_limit(content, shown), bool(name))


def unpacked(stream: Any, name: str) -> Any:
    """The content of a file in an archive."""
    return _within_limit(_from_stream(stream), name)


def _within_limit(content: bytes | str, name: str) -> bytes | str:
    for mark, opener in _COMPRESSED.items():
        if isinstance(content, bytes) and re.match(mark, content):
            content = _from_stream(opener(io.BytesIO(content)))
    if len(content) > limits.MAX_FILE_BYTES:
        raise _too_large(name)
    return content


def _too_large(name: str) -> ReadError:
    return ReadError(
        f"{name} is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:g} MB. Keep the rows "
        "of one population, or load it with pandas and pass the DataFrame."
    )


def _from_path(text: str) -> bytes:
    if re.match(r"[a-zA-Z][\w+]+://", text):
        raise ReadError(f"{text} is a URL. Only local files are read: download it first.")
    if "\n" in text:
        raise ReadError("The path has line breaks. To read text itself, wrap it in io.StringIO.")
    path = Path(os.path.expanduser(text))
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise ReadError(f"{path} is a folder. Give the path of a file in it.")
        if status.st_size > limits.MAX_FILE_BYTES:
            raise _too_large(path.name)
        with path.open("rb") as file:
            return file.read(status.st_size or limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        near = [other.name for other in path.parent.glob("*")]
        raise ReadError(f"There is no file {path}.{suggest(path.name, near)}") from None
    except ReadError:
        raise
    except (OSError, ValueError) as error:
        raise ReadError(f"Cannot open {path}: {error}.") from None


def _from_stream(stream: Any) -> bytes | str:
    try:
        pieces = [stream.read(1 << 20)]
        size = len(pieces[0])
        while pieces[-1] and size <= limits.MAX_FILE_BYTES:
            pieces.append(stream.read(1 << 20))
            size += len(pieces[-1])
    except UnicodeError:
        raise ReadError(
            "The file was opened as text in the wrong encoding. Pass its path, or open it "
            "with 'rb'."
        ) from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise ReadError(f"The file is closed, damaged or cut off: {error}.") from None
    return pieces[0][:0].join(pieces)


def decode(content: bytes | str, encoding: str | None, log: Log) -> str:
    """Text with plain line ends. Anything that is no text table is refused by name."""
    if isinstance(content, bytes):
        for mark, kind in _OTHER_FORMATS.items():
            if content.startswith(mark):
                raise log.error(f"This is {kind}. Save the table as .xlsx or CSV.")
        content = _as_told(content, encoding, log) if encoding else _as_found(content, log)
    text = content.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    start = text.lstrip()[:4000]
    if not start:
        raise log.error("The file is empty. Download or export it again.")
    if "<XTbML" in start:
        return text
    if start.startswith("<") and _HTML.search(start):
        raise log.error(
            "This is an HTML page, not a table: probably a login or error page saved in place "
            "of the data. Sign in, download the file again, and save it as text or CSV."
        )
    if start.startswith(("<?xml", '{"', "[{", "{\n", "[\n", "{\\rtf")):
        raise log.error(
            "This is XML other than XTbML, JSON or rich text. Save the table as CSV or .xlsx."
        )
    if len(re.findall("[\x01-\x08\x0e-\x1a]", start)) > 2 + len(start) / 50:
        raise log.error(
            "This is not text, a workbook or a file of R's. If it is text, pass encoding=."
        )
    return re.sub(r"\x1b\[[\d;]*m", "", text).replace("\0", " ")


def _as_told(content: bytes, encoding: str, log: Log) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        raise log.error(
            f"The file is cut off, or is not {encoding} text ({error}). Check encoding=."
        ) from None


def _as_found(content: bytes, log: Log) -> str:
    wide = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        zeros, others = start[offset::2].count(0), start[1 - offset :: 2].count(0)
        if not wide and zeros > len(start) / 4 and others < zeros / 10:
            wide = name
    if wide:
        return _as_told(content, wide, log)
    with suppress(UnicodeDecodeError):
        return content.decode()
    mixed = content.decode(errors="replace")
    bad = mixed.count("\ufffd")
    if len(mixed) - len(mixed.encode("ascii", "ignore")) > 3 * bad:
        log.note(f"The text is UTF-8, with {bad:,} damaged character(s).")
        return mixed.lstrip("\ufeff")
    page = _code_page(content)
    log.note(f"The text was read as {page}; encoding= overrides this.")
    return content.removeprefix(codecs.BOM_UTF8).decode(page, "replace")


def _code_page(content: bytes) -> str:
    """The code page that spells most known words. A table has too little prose for statistics."""
    runs = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", content[:500_000]))
    odd = b" ".join([run for run in runs if not run.isascii()][:2000])

    def known(page: str) -> int:
        spelt = odd.decode(page, "replace").split()
        return sum(len(word) for word in spelt if len(word) > 1 and words.is_known(word))

    best = max(_CODE_PAGES, key=known)
    if known(best) or not re.search(rb"[\x80-\xff]{4}", odd):
        return best
    from charset_normalizer import from_bytes

    guess = from_bytes(odd).best()
    return best if guess is None or guess.encoding.startswith("utf") else guess.encoding
