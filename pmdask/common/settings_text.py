"""Decode a file of settings. It should be UTF-8, but older editors save it in a local code page."""

import codecs
import os
import re
from contextlib import suppress

from pmdask.errors import InputError, warn

_TEXT_OR_COMMENT = re.compile(rb"""("(?:\\.|[^"\\\r\n])*"|'[^'\r\n]*')|#[^\r\n]*""")
_ACCENTED = "À-ÖØ-öø-ÿŠšŽžŒœ"
#: Western words have an accent here and there. Read as Windows-1252, other scripts give runs of
#: accents, words of nothing else, or symbols among them.
_OTHER_SCRIPT = re.compile(
    f"\ufffd|[{_ACCENTED}]{{3}}|(?<![A-Za-z])[{_ACCENTED}]{{2}}(?![A-Za-z])"
    f"|[¡-¿×÷ƒˆ†‡‰‹›][^\x00-\x7f\xa0“”]|[{_ACCENTED}][¡-¿×÷ƒˆ†‡‰‹›]"
)
#: The usual code pages, each with the letters that it is used for.
_CODE_PAGES = {
    "cp1251": "Ѐ-ӿ№",
    "gbk": "一-鿿、-】！-～",
    "cp949": "가-힣",
    "cp932": "、-ヿ一-鿿",
    "cp1250": "À-ž",
}


def decode_settings(content: bytes, path: str | os.PathLike[str]) -> str:
    """Give the file's text. The encoding of its comments does not matter."""
    with suppress(UnicodeDecodeError):
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    settings = _TEXT_OR_COMMENT.sub(lambda found: found[1] or b"", content)
    with suppress(UnicodeDecodeError):
        settings.decode("utf-8")
        return content.decode("utf-8-sig", "replace")
    for number, line in enumerate(settings.splitlines(), 1):
        if _OTHER_SCRIPT.search(line.decode("cp1252", "replace")):
            raise InputError(
                f"{path}, line {number} is not UTF-8. {_possible_encodings(line)} "
                "Save the file as UTF-8."
            )
    first = next(line for line in settings.splitlines() if not line.isascii())
    warn(
        f"{path} is not UTF-8, and was read as Windows-1252. If "
        f"{first.decode('cp1252').strip()[:80]!r} is misspelt, save the file as UTF-8."
    )
    return content.decode("cp1252", "replace")


def _possible_encodings(line: bytes) -> str:
    """A few bytes often fit several code pages, so show the reader what each would mean."""
    readings = []
    for name, letters in _CODE_PAGES.items():
        text = line.decode(name, "replace")
        if re.fullmatch(f"[\x00-\x7f{letters}]*", text):
            word = re.search(r"[A-Za-z]{0,10}[^\x00-\x7f]\w{0,10}", text)
            readings.append(f"{name} ({word[0]!r})" if word else name)
    if not readings:
        return f"It is in another encoding, such as {', '.join(_CODE_PAGES)}."
    return f"Its encoding may be {' or '.join(readings)}."
