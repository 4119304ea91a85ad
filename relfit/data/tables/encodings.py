"""Bytes as text: Unicode by its marks, and a legacy code page by which one gives the most plausible words."""

import codecs
import io
import itertools
import re
from collections.abc import Callable
from functools import partial

from relfit.core.errors import DataError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = re.compile("[\udc80-\udcff]")
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_MOST_WORDS = 2000
_SIGNS = "\xa0°µ€£¥±²³§©®™×·ºª¿¡«»№…\u2013\u2014\u2018\u2019“”„"  # noqa: RUF001

# For each language, the letters beyond ASCII that it uses.
_WESTERN = ("äöüßé", "àâçèéêëîïôùûœ", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "æøåé", "áðéíóúýþæö")
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")
_TURKISH = ("çğıöşüâİ",)
_CYRILLIC = ("".join(map(chr, range(0x430, 0x450))) + "ёєіїґ",)
_GREEK = ("".join(map(chr, range(0x3B1, 0x3CA))) + "άέήίόύώ",)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed. A guess also goes into the notes."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = encoding or _unmarked_unicode(raw[:2000])
    try:
        return raw.decode(encoding or "utf-8"), None
    except UnicodeError as error:
        if encoding:
            row = raw[: getattr(error, "start", 0)].count(b"\n") + 1
            raise DataError(f"Row {row} is not valid {encoding}. Give the file's encoding with encoding=.") from None
    text = raw.decode(errors="surrogateescape")
    if len(re.findall("[\x80-\ud7ff]", text)) > 2 * len(_STRAY.findall(text)):
        notes.append("The text is UTF-8, apart from a few bytes that were taken as cp1252.")
        mended = _STRAY.sub(lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
        return mended, "utf-8"
    for guess in _ranked_code_pages(raw):
        try:
            text = raw.decode(guess)
        except UnicodeError:
            continue
        notes.append(f"The text was taken as {guess}; if names look wrong, set encoding=.")
        return text, guess
    raise DataError("The file is not text in a known encoding. Save it as UTF-8, or name its code page with encoding=.")


def _unmarked_unicode(start: bytes) -> str | None:
    """In UTF-16 and UTF-32, digits and delimiters have zero bytes beside them. Padding has them in runs."""
    zeros = start.count(0)
    for name in ("utf-32-le", "utf-32-be"):
        # Hardly any four bytes are valid UTF-32 by chance.
        if zeros and len(start.decode(name, "ignore")) == len(start) / 4:
            return name
    explained = {
        name: len(re.findall("[\t\n\r -\xff]", start.decode(name, "ignore"))) for name in ("utf-16-le", "utf-16-be")
    }
    best = max(explained, key=explained.__getitem__)
    return best if zeros > len(start) / 20 and explained[best] > 0.7 * zeros else None


def _ranked_code_pages(raw: bytes) -> list[str]:
    """The code pages that can decode a sample, the most plausible first. General statistics need far more text."""
    lines = (line for line in io.BytesIO(raw) if not line.isascii())
    sample = b"".join(dict.fromkeys(itertools.islice(lines, _MOST_WORDS)))
    scores = {}
    for name, plausibility in _CODE_PAGES.items():
        try:
            words = [word for word in dict.fromkeys(_WORD.findall(sample.decode(name))) if not word.isascii()]
        except UnicodeError:
            continue
        scores[name] = plausibility(words[:_MOST_WORDS])
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _in_alphabet(languages: tuple[str, ...], words: list[str], *, latin: bool = True) -> float:
    """The share of the characters beyond ASCII that stand in well-formed words of one language.

    Letters that are well-formed but of another language in the same code page count for a little less.
    """

    def is_well_formed(word: str) -> bool:
        if not (word.islower() or word.isupper() or word.istitle()):
            return False
        plain = sum(map(str.isascii, word))
        return (len(word) < 3 or 4 * plain >= len(word)) if latin else not plain

    signs, letters = 0, ""
    for word in words:
        signs += len(re.findall(f"^[{_SIGNS}](?![^A-Za-z])|(?<=[A-Za-z])[{_SIGNS}]$|\xa0|\u2019(?=[a-zé])", word))
        parts = re.split(f"[{_SIGNS}]", word)
        letters += "".join(part for part in parts if is_well_formed(part))
    known = [sum(letter in own + own.upper() for letter in letters if not letter.isascii()) for own in languages]
    anywhere = "".join(languages)
    of_any = sum(letter in anywhere + anywhere.upper() for letter in letters if not letter.isascii())
    return (signs + 0.3 * max(known) + 0.7 * of_any) / max(sum(not c.isascii() for c in "".join(words)), 1)


def _in_everyday_use(name: str, ranges: tuple[tuple[int, int], ...], least_second_byte: int, words: list[str]) -> float:
    """The share of characters from the part of an East Asian code page that holds those in everyday use."""
    score = count = 0.0
    for word in words:
        # An accent and the letter after it can pass for one ideograph in the middle of a Latin word.
        weight = 0.5 if re.search("[a-z][^A-Za-z][a-z]|^[A-Za-z]+[^A-Za-z]$", word) else 1.0
        for character in (character for character in word if not character.isascii()):
            code = int.from_bytes(character.encode(name, errors="replace"))
            common = any(low <= code <= high for low, high in ranges) and code % 256 >= least_second_byte
            score += weight * common + 0.6 * ("\uff66" <= character <= "\uff9f")  # Half-width katakana.
            count += 1
    return score / max(count, 1)


# Ties go to the earlier. Korean is also valid Chinese, but Chinese is seldom all Hangul, so Korean comes first.
_CODE_PAGES: dict[str, Callable[[list[str]], float]] = {
    "cp1252": partial(_in_alphabet, _WESTERN),
    "cp1250": partial(_in_alphabet, _CENTRAL),
    "cp1254": partial(_in_alphabet, _TURKISH),
    "cp1251": partial(_in_alphabet, _CYRILLIC, latin=False),
    "cp1253": partial(_in_alphabet, _GREEK, latin=False),
    "cp932": partial(_in_everyday_use, "cp932", ((0x8140, 0x8396), (0x8740, 0x9872)), 0x40),
    "cp949": partial(_in_everyday_use, "cp949", ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)), 0xA1),
    "gb18030": partial(_in_everyday_use, "gb18030", ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)), 0xA1),
    "big5": partial(_in_everyday_use, "big5", ((0xA140, 0xC67E),), 0x40),
    "cp850": partial(_in_alphabet, _WESTERN),
    "mac_roman": partial(_in_alphabet, _WESTERN),
}
