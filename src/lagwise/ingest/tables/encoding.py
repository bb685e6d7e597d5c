"""Finding the encoding of a text file."""

import codecs
import re

from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.findings import Findings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ("cp1252", "cp949", "cp932", "gb18030", "cp950", "cp1250", "cp1251")
_TELLING = (words.TIME, words.HOUR, words.LOAD, words.TEMPERATURE, words.FORECAST)


def to_utf8(name: str, content: bytes, given: str | None, findings: Findings) -> bytes:
    """`content` as UTF-8. Text that is plainly Unicode is read so, whatever was `given`."""
    encoding = _unicode(content)
    if encoding is None and (mended := _mostly_utf8(content)):
        findings.conclude("encoding", "utf-8, with stray cp1252")
        return mended
    encoding = encoding or given or _legacy(content)
    if encoding == "utf-8" and content.isascii():
        findings.conclude("encoding", "ASCII")
        return content
    text = _decode(content, encoding)
    if text is None:
        raise InputError(
            f"{name} is not {encoding} text. Give its encoding, for example "
            f"{findings.flag('encoding', 'cp1252')}."
        )
    findings.guess("encoding", encoding)
    findings.conclude("encoding", encoding)
    return text.replace("\ufeff", "").encode()


def _decode(content: bytes, encoding: str) -> str | None:
    try:
        # Not final: a file that is being written may end within a character.
        return codecs.getincrementaldecoder(encoding)().decode(content, final=False)
    except UnicodeError:
        return None


def _unicode(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if content.isascii() or _decode(content, "utf-8") is not None else None


def _mostly_utf8(content: bytes) -> bytes | None:
    """Mend UTF-8 into which an older program has written a few bytes."""
    text = content.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if len(content) - len(text) < 20 * strays:
        return None

    def mend(match: re.Match[str]) -> str:
        return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    return re.sub("[\udc80-\udcff]", mend, text).encode()


def _legacy(content: bytes) -> str:
    """A load file has only a few words, too few for statistics alone. So look for known ones."""
    lines = (content[:200_000] + b"\n" + content[-2000:].partition(b"\n")[2]).splitlines()
    sample = b"\n".join([line for line in lines if not line.isascii()][:50])
    texts = {name: text for name in _LEGACY if (text := _decode(sample, name)) is not None}

    def known_words(encoding: str) -> int:
        foreign = re.findall(r"[^\W\d_]*[^\x00-\x7f][^\W\d_]*", texts[encoding])
        return sum(kind.occur_in(w) for w in set(foreign) if len(w) > 1 for kind in _TELLING)

    if texts and known_words(best := max(texts, key=known_words)):
        return best
    high = len(re.findall(rb"[\x80-\xff]", sample))
    paired = len(b"".join(re.findall(rb"[\x80-\xff]{2,}", sample)))
    if "cp1252" in texts and paired <= high / 2:
        return "cp1252"
    if re.fullmatch(r"[\x00-\x7f가-힣°℃]+", _decode(sample, "euc_kr") or ""):
        return "cp949"
    if re.fullmatch(r"[\x00-\x7f\u3000-\u30ff\u4e00-\u9fff！-～°℃]+", texts.get("cp932", "")):
        return "cp932"

    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=list(texts)).best()
    return match.encoding if match else "latin-1"
