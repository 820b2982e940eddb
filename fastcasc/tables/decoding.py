"""Decoding a file's bytes into blocks of whole lines."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import IO

from fastcasc.model import files
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables.sources import peek

BLOCK = 2**22  # characters
LONGEST_ROW = 2**17  # characters; also the longest field that the csv module takes

_HINT = 'name the encoding, as in encoding="cp1252"'
_UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a bad byte
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")

Blocks = Iterator[tuple[int, str]]


def is_json(top: str) -> bool:
    """Whether the text starts like JSON objects, perhaps below some comments or a code fence."""
    return bool(re.match(r"""\s*((//|#|```).*\s+){0,9}(\[\s*)?\{\s*("[^"\n]*"|'[^'\n]*')\s*:""", top))


class LineIndex(list[Sequence[int]]):
    """Maps rows to line numbers, for messages. It holds, for each block, the line of each row."""

    empty = 0  # the number of empty lines that were skipped

    def place(self, row: int) -> str:
        for lines in self:
            if row < len(lines):
                break
            row -= len(lines)
        return f"line {lines[row]}"


class Decoder:
    """Decodes a file, and guesses its encoding if neither the user nor a byte-order mark gives one.

    The guess is UTF-8, or else cp1252, which is what Western spreadsheets save. A mix is refused.
    """

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        stated = files.marked_encoding(peek(file)) or encoding
        try:
            self._stream = io.TextIOWrapper(file, stated or "utf-8", errors="surrogateescape")
        except LookupError:
            raise Refusal(f"encoding={encoding!r} is not a known text encoding", encoding=ASK) from None
        self.encoding = stated or "utf-8"
        self.assumed = False
        self._settled = stated is not None
        self._line = 1
        self._is_json = False

    def close(self) -> None:
        self._stream.close()

    def blocks(self) -> Blocks:
        """Each block with the number of its first line. Every line ends in a line feed."""
        try:
            while text := self._stream.read(BLOCK):
                self._is_json |= self._line == 1 and is_json(text.removeprefix("\ufeff"))
                text += self._rest_of_row(text)
                yield self._line, text if text.isascii() else self._checked(text)
                self._line += text.count("\n")
        except UnicodeError as error:
            raise Refusal(f"the text is cut short or is not {self.encoding} ({error}); {_HINT}", encoding=ASK) from None

    def _rest_of_row(self, text: str) -> str:
        rest = self._stream.readline(-1 if self._is_json else LONGEST_ROW)  # JSON may be all in one line
        if len(rest) == LONGEST_ROW and not self._is_json:
            line = self._line + text.count("\n")
            raise ValueError(f"line {line} is longer than {LONGEST_ROW:,} characters; this is not a table")
        # An odd number of quotes means that a cell goes on in the next line.
        quotes = text.count('"') + rest.count('"') if '"' in text or '"' in rest else 0
        while quotes % 2 and len(rest) < LONGEST_ROW and (more := self._stream.readline(LONGEST_ROW)):
            rest += more
            quotes += more.count('"')
        return rest if (rest or text).endswith("\n") else rest + "\n"

    def _checked(self, text: str) -> str:
        if not self._settled and not _DECODED.search(text):
            self.encoding = "cp1252"
            self.assumed = True
        self._settled = True
        if self.assumed:
            self._refuse(_DECODED, text, "is UTF-8, unlike the lines above it")
            text = text.encode(errors="surrogateescape").decode("cp1252", errors="surrogateescape")
        self._refuse(_UNDECODED, text, f"is not {self.encoding} text")
        return text

    def _refuse(self, pattern: re.Pattern[str], text: str, cause: str) -> None:
        if found := pattern.search(text):
            line = self._line + text.count("\n", 0, found.start())
            raise Refusal(f"line {line} {cause}; save the file as UTF-8 text, or {_HINT}", encoding=ASK)
