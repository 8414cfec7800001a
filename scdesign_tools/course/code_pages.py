"""Telling which of Windows' code pages some text is in, where its file does not say."""

import re
from collections.abc import Sequence

# Western, Cyrillic, Chinese, Japanese and Korean: as Excel saves text, and as a .zip holds names.
FOR_TEXT = ("cp1252", "cp1251", "gb2312", "cp932", "cp949")
FOR_NAMES = ("cp850", "cp866", "gb2312", "cp932", "cp949")
FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄҐ]?[а-яёіїєґ]*|[А-ЯЁІЇЄҐ]+")
MOST_ACCENTS = 0.5  # the share of a Western word's letters that are not ASCII
WELL_FORMED = 0.8  # the share of words that must look Cyrillic, since a text has signs too


def guess(content: bytes, code_pages: Sequence[str]) -> str:
    """The likeliest of the code pages, which are in the order of FOR_TEXT."""
    western, cyrillic, *asian = code_pages
    words = [word for word in FOREIGN_WORD.findall(content) if len(word) > 1]
    letters = b"".join(words)
    if sum(byte >= 0x80 for byte in letters) <= MOST_ACCENTS * len(letters):
        return western
    decoded = [word.decode(cyrillic, errors="replace") for word in words]
    if sum(bool(CYRILLIC_WORD.fullmatch(word)) for word in decoded) >= WELL_FORMED * len(words):
        return cyrillic
    return next((name for name in [*asian, "gbk"] if decodes(content, name)), western)


def decodes(content: bytes, encoding: str) -> bool:
    """Whether the bytes are valid in an encoding."""
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
