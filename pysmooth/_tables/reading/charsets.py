"""Turn the bytes of a text file into text."""

import codecs
from collections.abc import Sequence

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.labels import ENCODING_ADVICE
from pysmooth._tables.cells.spelling import Spelling

# The UTF-32 mark starts with the UTF-16 one, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)


def decode(data: bytes, spelling: Spelling, wanted: Sequence[str]) -> tuple[str, bool]:
    """Return the text, and whether it was plain UTF-8. `spelling` is told of any guess."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or spelling.options.encoding or _unmarked_utf16(data[:4096])
    try:
        text, plain = data.decode(known or "utf-8"), known in (None, "utf-8", "utf-8-sig")
    except UnicodeError as error:
        if known or _mostly_utf8(data):
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
            advice = "retype it, or " + ("save the file again" if marked else ENCODING_ADVICE)
            raise InputError(f"Line {line} is not valid {known or 'UTF-8'}; {advice}.") from None
        if not (page := spelling.fitted.encoding):
            page = max(_CODE_PAGES, key=lambda page: _names_spelt(data, page, wanted))
            spelling.guessed_encoding = page
        text, plain = data.decode(page, errors="replace"), False
    text = text.rstrip("\x00\x1a")  # Padding, and the end-of-file mark of DOS.
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        cause = "so the file is not CSV or another known table, is damaged or needs --encoding"
        raise InputError(f"Line {line} has a NUL byte, {cause}.")
    return text, plain


def _mostly_utf8(data: bytes) -> bool:
    """Tell UTF-8 with stray bytes from a code page, whose accents are seldom valid UTF-8."""
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return 2 * text.count("\ufffd") <= beyond_ascii


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _names_spelt(data: bytes, page: str, wanted: Sequence[str]) -> int:
    """Count the wanted names beyond ASCII that `page` finds, as evidence for it."""
    head = data[:65536].decode(page, errors="replace").casefold()
    return sum(name.casefold() in head for name in wanted if not name.isascii())
