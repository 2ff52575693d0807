"""The bytes and the text of a user's file, whatever its compression and encoding.

Encodings are told apart by their usual letters, so a single short name may be garbled. The numbers never are.
"""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from bayes_seis.core.errors import InputError

MAX_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = frozenset("àáâãäåæçèéêëìíîïñòóôõöøùúûüýßÀÁÂÄÅÇÈÉÊÍÎÑÓÔÖØÚÜœšž°²³µ±×·–—‘’“”€…\xa0")
# The two bytes of each code page's punctuation, kana and everyday ideographs. Where two fit equally, the first is the
# likelier: short texts in GBK often pass for Big5, but few in Big5 pass for GBK.
_EVERYDAY = {
    "cp932": re.compile(rb"[\x81-\x98]."),
    "gb18030": re.compile(rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp950": re.compile(rb"[\xa1-\xc6]."),
}
# All Korean passes for GBK, so it is told by its syllables: those of most place names and technical words.
_KOREAN = frozenset(
    "가각간감강개거건검결경계고곡곤공과관광괴교구국군굴권규균그극근금기길김나낙난남내널년노녹논농높는능니다단달담당대"
    "댐덕데도독돌동두드등디라락란랑래량력련렬령례로록론롱료룡루류륙률릉르를름리린림마막만말망매면명모목무묵문물미민밀"
    "바박반발밝방배백번범법변별병보복본봉부북분불비빈사산삼상새생서석선설성세센소속송수숙순스습시식신실심쌍아악안암압"
    "앙야약양어언업에여역연열염영예오옥온와완왕외요용우운울원월위유육율은을음읍응의이익인일임입자작잠장재저적전절점접"
    "정제조종좌주죽준중증지직진질차착찰창채처천철첨청체초촌최추축춘출충취측층치칠칭코크타탄탐탑태택터토통트파판팔패편"
    "평포폭표풍프피하학한함합항해행향험현협형호홍화환활황회횡효후흑흥희깊께값및"
)
_EVERYDAY_SHARE = 0.6


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, gunzipped if need be. More than `limit` bytes are refused."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Paths in an experiment file are relative to that file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Give the path of a readable file.") from None
    if content.startswith(b"\x1f\x8b") and len(content) <= limit:
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Compress or download it again.") from None
    if len(content) > limit:
        raise InputError(f"{path} holds more than the limit of {limit / 2**20:g} MB. Split it, or keep only a part.")
    return content


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    """The text of a file, as `decode` gives it."""
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, source: str | Path) -> str:
    """Text from UTF-8, UTF-16, Shift-JIS, GBK, Big5, cp949 or cp1252, with no byte-order mark and plain line ends."""
    try:
        encoding = _encoding(content)
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
        text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)
    except UnicodeError:
        raise InputError(f"{source} is damaged, or is not text in a known encoding. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{source} holds binary data where text was expected. Is it the right file?")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # A UTF-8 file that was edited in a legacy editor has a few stray bytes among its letters.
    text = content.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    letters = len(text) - len(text.encode("ascii", "ignore")) - strays
    return "utf-8" if 2 * strays <= letters else _code_page(content)


def _code_page(content: bytes) -> str:
    # A table has too few letters for a statistical detector, which is therefore the last resort.
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    shares = {name: _everyday_share(sample, name) for name in ("cp1252", *_EVERYDAY)}
    best = max(shares, key=shares.__getitem__)
    if _everyday_share(sample, "cp949") >= max(_EVERYDAY_SHARE, shares["cp1252"]):
        return "cp949"
    if shares[best] >= _EVERYDAY_SHARE:
        return best
    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best()
    return guess.encoding if guess and "a,1".encode(guess.encoding) == b"a,1" else best


def _everyday_share(sample: bytes, encoding: str) -> float:
    """The share of the non-ASCII characters that people who write in this encoding commonly use."""
    try:
        letters = re.findall(r"[^\x00-\x7f]", sample.decode(encoding))[:10_000]
    except UnicodeDecodeError:
        return -1.0
    if encoding == "cp1252":
        in_runs = sum(map(len, re.findall(rb"[\xc0-\xff]{4,}", sample)))  # whole words of another alphabet
        return (sum(letter in _WESTERN for letter in letters) - in_runs) / len(letters)
    if encoding == "cp949":
        # Degree signs and the like have the same bytes in GBK. Chinese read as Korean shows ideographs.
        words = [letter for letter in letters if letter.isalpha()]
        return sum(1 if letter in _KOREAN else -(letter < "가") for letter in words) / max(len(words), 1)
    return sum(bool(_EVERYDAY[encoding].match(letter.encode(encoding, "replace"))) for letter in letters) / len(letters)
