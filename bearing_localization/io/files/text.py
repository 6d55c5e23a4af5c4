"""Text, names and numbers as people save and type them, for every reader."""

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import is_ros_name

MAX_NAME_LENGTH = 200
MAX_COORDINATE = 1e12

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What comes before a comment has no open quote.
_COMMENTED = re.compile(rb"""((?:[^#"]|"[^"]*")*)((?<!\S)#.*)""", re.DOTALL)
_STAND_INS = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


def error_at(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def shown(text: str) -> str:
    """A user's text, quoted, on one short line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def read_text(path: Path, max_megabytes: int) -> str:
    """The file's text with plain line ends, spaces and minus signs, whatever its Unicode form."""
    limit = max_megabytes * 2**20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}: give the path of a readable file") from None
    if len(data) > limit:
        raise InputError(f"{path} is over the limit of {max_megabytes} MB: is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        lines = enumerate(data.splitlines(keepends=True), 1)
        text = "".join(_with_legacy_comment(path, *line) for line in lines)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise error_at(path, line, "this is binary data: save the file as UTF-8 text")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for character, plain in _STAND_INS.items():
            text = text.replace(character, plain)
    return text.removesuffix("\x1a")


def _with_legacy_comment(path: Path, number: int, line: bytes) -> str:
    """A file does not say its code page. Only in a comment does a guess do no harm."""
    with suppress(UnicodeDecodeError):
        return line.decode()
    if parts := _COMMENTED.fullmatch(line):
        content, comment = parts.groups()
        is_double_byte = re.search(rb"[\x81-\xfe]{4}", comment)
        guess = comment.decode("gb18030" if is_double_byte else "cp1252", "replace")
        with suppress(UnicodeDecodeError):
            return content.decode() + "".join(c for c in guess if c.isprintable() or c in "\r\n")
    raise error_at(path, number, "this is not Unicode text: save the file as UTF-8")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def to_number(text: str) -> float:
    """NaN unless the text is a finite decimal number."""
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) and "_" not in text else math.nan


def coordinate_problem(text: str) -> str:
    """Why a coordinate that is not within `MAX_COORDINATE` was refused."""
    if not text:
        return "a coordinate is missing: fill it in"
    if math.isnan(to_number(text)):
        return f"{shown(text)} is not a finite number: write it like -1.5 or 1e-5, with no unit"
    return f"{shown(text)} is too large: keep coordinates within {MAX_COORDINATE:g}"


def name_problem(name: str, live: bool) -> str | None:
    if not name:
        return "a name is missing: fill it in"
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        return f"{shown(name)} cannot be a name: use up to {MAX_NAME_LENGTH} printable characters"
    if name[0] in "‘’“”„":
        return f"{shown(name)} has curly quotes: use straight ones, or none"
    if live and not is_ros_name(name):
        return (
            f"ROS cannot use the name {shown(name)}: start with a letter, and use up to 63 "
            "letters, digits and single underscores"
        )
    return None
