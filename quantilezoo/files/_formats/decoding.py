"""Tell a text file's encoding."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from quantilezoo._messages import InputError
from quantilezoo.files._wording import ENCODING, notify, refusal

_CHUNK_BYTES = 1 << 20
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "big5", "mac-roman")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1e]")
_FOREIGN_FIELD = re.compile(rb'[^\x00-\x1f,;"]{0,20}[\x80-\xff][^\x00-\x1f,;"]{0,40}')
# Western words have an accent here and there. Other scripts, misread, are nothing but accents.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")


def detect_encoding(path: Path, asked: str | None) -> tuple[str, InputError | None]:
    """Take the user's word or the file's mark, else try UTF-8 and then Western Windows.

    An error says that some bytes do not decode. That matters only if they are in a column in use.
    """
    with path.open("rb") as file:
        start = file.read(4096)
    declared = asked or _marked_encoding(start)
    name = declared or "utf-8"
    text = start.decode(name, "replace")
    if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
        raise refusal(
            "this is a binary file, and not Excel, Stata, SPSS, SAS, Parquet or R data. Export "
            "the table as CSV; or, if it is text, name its encoding with ",
            ENCODING,
        )
    with suppress(UnicodeError), path.open(encoding=name, newline="") as text_file:
        while text_file.read(_CHUNK_BYTES):
            pass
        return name, None
    if codecs.lookup(name).name.startswith(("utf-16", "utf-32")):
        raise refusal(f"the text is cut short or is not {name}. Name it with ", ENCODING)

    content = path.read_bytes()
    line, field = _first_failure(content, name)
    if not declared and _is_western(content):
        notify(
            f"The file is not UTF-8 and is read as Western Windows text, so that line {line} has "
            f"{field.decode('cp1252')!r}. If that is wrong, pass ",
            ENCODING,
        )
        return "cp1252", None
    choices = []
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            choices.append(f"{page} gives {field.decode(page)!r}")
    problem = f"line {line} is not {name} text. Save the file as UTF-8, or name its encoding with "
    return name, refusal(problem, ENCODING, f": {', '.join(choices)}.")


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero that goes with each digit and delimiter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_failure(content: bytes, name: str) -> tuple[int, bytes]:
    position = 0
    try:
        content.decode(name)
    except UnicodeDecodeError as error:
        position = error.start
    field = _FOREIGN_FIELD.search(content, max(position - 20, 0))
    line = max(content.count(end, 0, position) for end in (b"\n", b"\r")) + 1
    return line, field[0] if field else content[position : position + 20]


def _is_western(content: bytes) -> bool:
    partly_utf8 = not content.decode("utf-8", "ignore").isascii()
    undefined = "\N{REPLACEMENT CHARACTER}" in content.decode("cp1252", "replace")
    return not (partly_utf8 or undefined or _NOT_WESTERN.search(content))
