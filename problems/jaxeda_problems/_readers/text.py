"""Reading instance files as people save them: compressed, in any usual encoding and line ending."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

MAX_BYTES = 2**29
_FIRST_BLOCK = 2**8
_LARGEST_BLOCK = 2**20
_LINE_END = re.compile(rb"\r\n?|\n")
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma, b"BZh": bz2}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_DECIMAL = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?0?[0-9]{1,2})?")


class Line(NamedTuple):
    """A line that is not blank, and where it stands."""

    path: Path
    number: int
    text: str

    def error(self, cause: str) -> ValueError:
        """An error that names the file, this line and the cause."""
        return ValueError(f"{self.path}, line {self.number}: {cause}")

    def integer(self, token: str, what: str) -> int:
        """A whole number of this line, which may be written as 12.0 or 1.2e1."""
        if _INTEGER.fullmatch(token):
            return int(token)
        if not _DECIMAL.fullmatch(token) or Fraction(self.decimal(token, what)).denominator != 1:
            raise self.error(f"{what} must be a whole number, found {token[:40]!r}")
        return int(Fraction(token))

    def decimal(self, token: str, what: str) -> str:
        """The token, if it is a number that can be read in only one way."""
        if not _DECIMAL.fullmatch(token):
            hint = " (write a decimal point, and no thousands separator)" if "," in token else ""
            raise self.error(f"{what} must be a number, found {token[:40]!r}{hint}")
        if ";" in self.text and _THOUSANDS.fullmatch(token):
            raise self.error(
                f"{what} {token} is ambiguous beside semicolons, where a point may mark thousands. "
                "Save the file without thousands separators, or with commas between fields"
            )
        return token

    def amount(self, token: str, what: str) -> int | Fraction:
        """An exact, non-negative decimal number of this line."""
        value = int(token) if self.decimal(token, what).isdigit() else Fraction(token)
        if value < 0:
            raise self.error(f"{what} must not be negative, found {token}")
        return value

    def size(self, token: str, what: str, low: int, limit: int) -> int:
        """A size that a header claims."""
        value = self.integer(token, what)
        if not low <= value <= limit:
            raise self.error(
                f"{what} is {value:,}, but must be from {low} to the limit of {limit:,}"
            )
        return value


def _content(path: Path) -> bytes:
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    for magic, module in _COMPRESSED.items():
        if data.startswith(magic):
            try:
                with module.open(io.BytesIO(data)) as file:
                    data = file.read(MAX_BYTES + 1)
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(
                    f"{path}: the compressed file is truncated or damaged ({error})"
                ) from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path}: the text is larger than the limit of {MAX_BYTES // 2**20} MB")
    return data


def _as_bytes(data: bytes) -> bytes:
    """The text in an encoding in which an ASCII letter is one byte."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:  # without a mark, UTF-16 shows in the zero byte beside an ASCII letter
        encoding = {(True, False): "utf-16-be", (False, True): "utf-16-le"}.get(
            (data[:1] == b"\0", data[1:2] == b"\0")
        )
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    return data.rstrip(b"\x1a")


class Block(NamedTuple):
    """Whole lines of a file, separated by line feeds."""

    path: Path
    first: int  # the number of its first line
    data: bytes

    def lines(self) -> Iterator[Line]:
        """Its stripped lines, apart from the blank ones."""
        for number, raw in enumerate(self.data.split(b"\n"), start=self.first):
            try:
                text = raw.decode()
            except UnicodeDecodeError:
                # Only comments, names and no-break spaces can be in another code page.
                text = raw.decode("latin-1")
            if text := text.replace("\ufeff", "").strip():
                yield Line(self.path, number, text)

    def last_line(self) -> Line:
        """The place of its last line that is not blank."""
        return Line(self.path, self.first + self.data.rstrip().count(b"\n"), "")


def read_blocks(path: str | os.PathLike[str]) -> Iterator[Block]:
    """A file's text in blocks. The first are short, since they may hold a header."""
    data = _as_bytes(_content(Path(path)))
    start = 0
    first = 1
    while start < len(data):
        end_of_line = _LINE_END.search(data, start + min(start + _FIRST_BLOCK, _LARGEST_BLOCK))
        end = end_of_line.end() if end_of_line else len(data)
        text = data[start:end].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield Block(Path(path), first, text)
        first += text.count(b"\n")
        start = end


def empty_file_error(path: str | os.PathLike[str]) -> ValueError:
    """The error for a file that has only blank lines."""
    return Line(Path(path), 1, "").error("the file is empty")


def read_lines(path: str | os.PathLike[str]) -> Iterator[Line]:
    """The stripped lines of a file, of which there is at least one."""
    lines = (line for block in read_blocks(path) for line in block.lines())
    first = next(lines, None)
    if first is None:
        raise empty_file_error(path)
    yield first
    yield from lines
