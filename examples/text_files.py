"""Reading the words of a text file, however it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterator

# UTF-32's marks go first, because one of them begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Control characters, less those that text does use: bell to carriage return, Ctrl-Z and escape.
_CONTROL = re.compile("[\x00-\x06\x0e-\x19\x1c-\x1f]")
_COLOUR_CODE = re.compile("\x1b\\[[0-9;]*[mK]")  # as in a saved terminal log
_WORD = re.compile(r"[^ ']+(?:'[^ ']+)*")
_BINARY = "is binary, not text"


class NotTextError(ValueError):
    """A file cannot be read as text. The message is written to follow the file's name."""


def read_text(path: str, encoding: str | None, notify: Callable[[str], object]) -> str:
    """Decodes by the file's byte-order mark, else by `encoding`, else as UTF-8.

    Failing those it guesses, and tells `notify` what it guessed.
    """
    with open(path, "rb") as file:
        data = file.read(1 << 16)
        if bytes(8) in data:  # no encoding gives this, so refuse a binary file early
            raise NotTextError(_BINARY)
        data += file.read()

    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None:
        encoding = _guess(data)
        if encoding != "utf-8":
            notify(f"is not UTF-8 and has no byte-order mark; read as {encoding} (see --encoding)")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise NotTextError(
            f"is not valid {encoding}: line {line} has the byte {data[error.start]:#04x}"
        ) from None
    if "\0" in text:
        raise NotTextError(f"is binary, or not {encoding}: it has NUL characters")
    return text


def _guess(data: bytes) -> str:
    if b"\0" in data:
        return _byte_order(data)
    as_utf8 = data.decode("utf-8", "ignore")
    invalid = len(data) - len(as_utf8.encode())
    if invalid and _CONTROL.search(as_utf8):
        raise NotTextError(_BINARY)
    # A code page's bytes seldom make valid UTF-8. Where most do, this is UTF-8 with damage,
    # which is better reported than read as something else.
    valid = len(as_utf8.encode()) - len(as_utf8.encode("ascii", "ignore"))
    if valid >= invalid:
        return "utf-8"
    try:
        data.decode("windows-1252")
    except UnicodeDecodeError:
        raise NotTextError("is neither UTF-8 nor Windows-1252; name its --encoding") from None
    return "windows-1252"


def _byte_order(data: bytes) -> str:
    """Guesses the byte order of unmarked UTF-16. In the wrong one, text has hardly any spaces."""
    spaces = {}
    for encoding in ("utf-16-le", "utf-16-be"):
        spaces[encoding] = sum(map(data.decode(encoding, "replace").count, " \t\r\n"))
    best = max(spaces, key=spaces.__getitem__)
    if len(data) % 2 or not spaces[best] or _CONTROL.search(data.decode(best, "replace")):
        raise NotTextError(
            f"is binary: byte {data.index(0)} is NUL (if this is UTF-16 or 32, name its --encoding)"
        )
    return best


def _in_a_word(character: str) -> str:
    """What a character becomes: itself, a space between words, or nothing."""
    category = unicodedata.category(character)
    if character in "'’":
        return "'"
    if category == "Cf" and character != "\N{ZERO WIDTH SPACE}":
        return ""  # soft hyphens, byte-order marks and the like
    if unicodedata.name(character, "").startswith("VARIATION SELECTOR"):
        return ""  # it follows many an emoji, and would be left as a word
    return character if category[0] in "LMN" else " "


def words_of(text: str) -> Iterator[str]:
    """Runs of letters, digits and accents, with any apostrophes inside, composed and caseless."""
    text = unicodedata.normalize("NFD", _COLOUR_CODE.sub("", text)).casefold()
    text = text.translate({ord(character): _in_a_word(character) for character in set(text)})
    return (word[0] for word in _WORD.finditer(unicodedata.normalize("NFC", text)))
