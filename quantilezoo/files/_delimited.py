"""Read CSV, TSV and other delimited text.

pandas parses the data, but it pads short rows and knows no line numbers. So every line that is not
plainly a row of the right width is first parsed by `csv`, and is then refused or written anew.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import chardet
import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, InputError
from quantilezoo._warnings import listed
from quantilezoo.files._cells import EXACT_IN_A_FLOAT
from quantilezoo.files._grid import SAMPLE_LINES, Line, skipping, split_header, table_of, texts
from quantilezoo.files._numerals import is_number, read_fully
from quantilezoo.files._request import (
    ENCODING,
    HEADER_ROW,
    FileColumn,
    FileTable,
    Request,
    notify,
    refusal,
)
from quantilezoo.files._spelling import MISSING, tidy

# A table has too few words to tell code pages apart: offered Cyrillic too, chardet takes "España"
# for it. So the others are only shown, for the user to choose from.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "big5", "mac-roman")
# Western words have an accent here and there. Other scripts, misread, are nothing but accents.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
_MARKUP = re.compile(r'(?i)\s*(<(!doctype|\?xml|html|table|meta)|\[\s*[{\[]|\{\s*")')
# In a tie the earlier wins, as the less likely to be part of a value.
_DELIMITERS = "\t;|,"
#: Up to so many rows, a column costs little to convert with every check.
_FEW_ROWS = 10_000
# Before pandas 3.1 the default parser can miss a float's last digit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def _in_utf8(content: bytes, asked: str | None) -> tuple[bytes, InputError | None]:
    """The text as UTF-8, and an error to raise if what cannot be decoded is in a column in use."""
    # chardet looks at 200,000 bytes, and only those beyond ASCII tell it anything.
    at = 0 if content.isascii() else int((np.frombuffer(content, np.uint8) > 127).argmax())
    sample = content[max(at // 4 * 4 - 1000, 0) : at + 199_000]
    encoding = (
        asked
        or chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    )
    if encoding is None:
        problem = (
            "this is a binary file, and not Excel, Stata, SPSS, SAS, Parquet or R data. Export "
        )
        raise refusal(
            problem, "the table as CSV; or, if it is text, name its encoding with ", ENCODING
        )
    if guessed := encoding == "cp1252" and not asked:
        is_mixed = not sample.decode("utf-8", "ignore").isascii()
        encoding = "utf-8" if is_mixed or _NOT_WESTERN.search(sample) else encoding

    def place(at: int) -> tuple[int, bytes]:
        word = re.search(
            rb'[^\0-\x1f,;"]*[\x80-\xff][^\0-\x1f,;"]*', content[max(at - 20, 0) : at + 40]
        )
        return max(content.count(end, 0, at) for end in b"\r\n") + 1, word[0] if word else b""

    try:
        is_ascii = encoding == "ascii" and not asked
        content_in_utf8 = content if is_ascii else content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        if re.match("(?i)utf.?(16|32)", encoding):
            raise refusal(
                f"the text is cut short or is not {encoding}. Name it with ", ENCODING
            ) from None
        line, word = place(error.start)
        choices = ", ".join(
            f"{page} gives {word.decode(page, 'replace')!r}" for page in _CODE_PAGES
        )
        problem = (
            f"line {line} is not {encoding} text. Save the file as UTF-8, or name its encoding"
        )
        failure = refusal(problem, " with ", ENCODING, f": {choices}.")
        return content.decode(encoding, "replace").encode(), failure
    if guessed:
        line, word = place(at)
        said = f"The file is read as Western Windows text, so that line {line} has "
        notify(said, f"{word.decode(encoding, 'replace')!r}. If that is wrong, pass ", ENCODING)
    return content_in_utf8, None


def _score(lines: Sequence[str], delimiter: str) -> tuple[bool, int, int] | None:
    """Whether a delimiter gives a header, its digits in numbers, and its lines of one width."""
    try:
        rows = [texts(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:  # A field is too long to be one.
        return None
    # Widths are counted from the bottom, so that in a tie the data outvote the titles.
    ((width, agreeing),) = Counter(map(len, reversed(rows))).most_common(1)
    if width < 2:
        return None
    first = next(row for row in rows if len(row) >= max(width - 1, 2))
    digits = sum(len(cell) for row in rows for cell in row if is_number(cell))
    return not any(map(is_number, first)), digits, agreeing


def _detect_delimiter(lines: Sequence[str]) -> str:
    """Decimal commas and titles mislead `csv.Sniffer`, so take what leaves most numbers whole."""
    lines = [line.strip(" ") for line in lines if line.strip()] or [""]
    marked = [line for line in lines if any(mark in line for mark in _DELIMITERS)]
    if " " not in lines[0] and lines[0] not in marked and all(map(is_number, marked)):
        return "\t"  # There is one column, perhaps with decimal commas.
    spaced = _score(lines, " ") or (False, 0, 0)
    # R's write.table parts the fields by spaces, and its values may hold commas.
    outside_quotes = set(re.sub(r'"[^"]*"', "", lines[0]))
    only_spaces = outside_quotes.isdisjoint(_DELIMITERS) and "\t" not in "".join(lines)
    if only_spaces and spaced[1] and spaced[2] >= len(lines) - 1:
        header, *rows = csv.reader(lines, delimiter=" ", skipinitialspace=True)
        alike = {len(row) - len(header) for row in rows} in ({0}, {1})
        if alike and not any(cell.endswith(tuple(_DELIMITERS)) for row in rows for cell in row):
            return " "
    if scores := {mark: score for mark in _DELIMITERS if (score := _score(lines, mark))}:
        return max(scores, key=scores.__getitem__)
    return " " if spaced[0] and spaced[1] else next((m for m in _DELIMITERS if m in lines[0]), ",")


class _TextLines:
    """A text in UTF-8, as lines counted from 1. Those to be left out are blank."""

    def __init__(self, content: bytes, request: Request) -> None:
        content = content.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\x1a").replace(b"\0", b"")
        if b"\r" in content:
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self.content = content if content.endswith(b"\n") else content + b"\n"
        self.ends = np.append(0, np.fromiter(map(len, io.BytesIO(self.content)), int).cumsum())
        self.blanked: set[int] = set()
        declared = re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*\s*', self[1])
        first = request.header_row or 1 + bool(declared)
        # They are blanked before parsing, so that a stray quote on one of them does no harm.
        self.blanked = {*request.skip_lines, *range(min(first, len(self.ends)))}
        self.numbers = range(first, len(self.ends))
        self.start = [self[line] for line in self.numbers[:SAMPLE_LINES]]
        if _MARKUP.match("".join(self.start[:5])):
            raise refusal("this is HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
        self.delimiter = request.delimiter or (
            declared[1] if declared else _detect_delimiter(self.start)
        )
        #: The delimiter for pandas. It must be one byte, and runs of spaces count no fields.
        self.mark = self.delimiter if self.delimiter.isascii() and self.delimiter != " " else "\x1f"

    def __getitem__(self, line: int) -> str:
        text = self.content[self.ends[line - 1] : self.ends[line] - 1]
        return "" if line in self.blanked else text.decode()

    def parsed(self, starts: Iterable[int]) -> Iterator[Line]:
        """The rows that start on these lines. A quoted value may run on over further lines."""
        # Spaces may follow a quoted value, or the last line of one. Those inside it must stay.
        mark, at = re.escape(self.delimiter), 0
        padding = re.compile(
            rf'((?:^|{mark}) *"(?:[^"]|"")*+"|^[^"]*[^" {mark}]")(?: +(?={mark}|$))?'
        )

        def texts_from_at() -> Iterator[str]:
            nonlocal at
            while at < len(self.ends):
                text, at = self[at], at + 1
                if self.delimiter == " ":
                    yield text.strip() + "\n"
                else:
                    yield (padding.sub(r"\1", text) if '" ' in text else text) + "\n"

        # Unless it is strict, a quote that is never closed swallows the rest of the file.
        rows = csv.reader(
            texts_from_at(), delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        for line in (line for line in starts if line >= at):
            try:
                at = line
                yield line, next(rows)
            except csv.Error as error:
                problem = f"line {line} has a quote that is not closed, or text after a closing one"
                raise refusal(f"{problem} ({error}). Correct it, or", skipping(line)) from None

    def _irregular(self, width: int) -> np.ndarray:
        """Whether each line may be anything but one row of so many fields, not all empty.

        A line's outline is its delimiters and quotes alone, which are quick to compare.
        """
        mark, own = self.mark.encode(), re.escape(self.mark).encode()
        others = bytes(set(range(256)) - set(mark + b'"\n'))
        outline = self.content.translate(None, others).replace(b'""', b"")
        if b'"' in outline:  # A delimiter inside a value that is quoted whole does not count.
            quoted = rb'"(?<![^%b\n]")[^"%b\n]*+%b[^"\n]*+"(?![^%b\n])' % ((own,) * 4)
            outline = re.sub(quoted, b"", self.content).translate(None, others).replace(b'""', b"")
        plain = mark * (width - 1) if self.mark == self.delimiter else b"none"
        odd = np.fromiter(map(plain.__ne__, [b"", *outline.split(b"\n")[:-1]]), bool)
        # Only a line that starts with two of these characters can be an empty row.
        blank, text = f'{self.mark} \t\n"\xa0', np.frombuffer(self.content, np.uint8)
        pairs = text.take(self.ends[:-1] + np.array([[0], [1]]), mode="clip")
        for line in (np.flatnonzero(np.isin(pairs, [*blank.encode()]).all(axis=0)) + 1).tolist():
            odd[line] |= not self[line].strip(blank)
        odd[np.append(False, pairs[0] == ord("\n"))] = True
        odd[[line for line in self.blanked if line < len(odd)]] = True
        return odd

    def rectangle(
        self, header_line: int, names: list[str], sample: list[Line]
    ) -> tuple[bytes, np.ndarray]:
        """The rows of data, all as wide as the header, and the lines on which they start."""
        width, first, view = len(names), sample[0][0], memoryview(self.content)
        # A delimiter at the end of every row is harmless, but on one row it shows shifted values.
        longest = max(width, min(len(cells) for _, cells in sample))
        kept, end, body = np.arange(len(self.ends)) >= first, first - 1, bytearray()
        for line, cells in self.parsed(np.flatnonzero(kept & self._irregular(width)).tolist()):
            body += view[self.ends[end] : self.ends[line - 1]]
            end = line + (joined := "".join(cells)).count("\n")
            kept[line + bool(tidy(joined)) : end + 1] = False
            if not kept[line]:
                continue
            if len(cells) > longest or any(texts(cells[width:])) or any(names[len(cells) :]):
                raise refusal(
                    f"line {line} has {len(cells)} field(s), starting {listed(cells, 3)}, but the "
                    f"header on line {header_line} has {width}. Correct the line (a value with "
                    f"{self.delimiter!r} in it needs quotes), or set ",
                    *(Argument("delimiter", ""), " or ", HEADER_ROW, ".", skipping(line)),
                )
            if any("\n" in cell and cell.count(self.delimiter) >= len(cells) - 1 for cell in cells):
                spanned = f"Lines {line} to {end} are read as one row, because a quoted value spans"
                notify(spanned, " them. Check for a stray quote.")
            escaped = (cell.replace('"', '""') for cell in (cells + [""] * width)[:width])
            body += ('"' + f'"{self.mark}"'.join(escaped) + '"\n').encode()
        return b"".join([body, view[self.ends[end] :]]), np.flatnonzero(kept)


def _has_row_names(width: int, sample: Sequence[Line], delimiter: str, quoted: bool) -> bool:
    """Whether the header is one name short because R's write.table gives row names none."""
    table = [texts(cells) for _, cells in sample]
    names = [row[0] for row in table]
    is_longer = {*map(len, table)} == {width + 1} and any(row[-1] for row in table)
    if not is_longer or len(set(names)) < len(names):
        return False
    # With commas, one field too many may be a decimal comma instead.
    rising = all(map(str.isdecimal, names)) and all(int(a) < int(b) for a, b in pairwise(names))
    has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in table for cell in row)
    has_commas = all(re.search(r"(^|,)-?\d+,\d+(,|$)", ",".join(row[quoted:])) for row in table)
    may_be_decimals = has_commas and not has_points
    return delimiter != "," or (quoted and rising) or ((quoted or rising) and not may_be_decimals)


def _kinds_to_trust(column: FileColumn, sample: list[str], delimiter: str) -> str:
    """The kinds of number that pandas may make of a long column, judged by its first cells.

    This only saves time. There are none if anything could depend on how the cells are spelt.
    """
    request, marks = column.request, read_fully([cell for cell in sample if cell not in MISSING])
    is_label = column.wants_text or column.name in (*request.uses.categorical, request.uses.time)
    has_commas = "," in (request.decimal, column.before.decimal) or "." not in marks
    if is_label or has_commas or column.kept or 2 * len(set(sample)) <= len(sample):
        return ""
    # Unless commas part the fields, the point of a later 1.234 may mark thousands.
    return "if" if delimiter == "," or "," not in marks else "i"


def _can_stand(column: FileColumn, values: pd.Series, kinds: str) -> bool:
    """Whether the numbers will do. Only as text do identifiers such as 1.1 and 1.10 differ."""
    if values.dtype.kind not in kinds or not values.astype(float).abs().max() < EXACT_IN_A_FLOAT:
        return False
    column.notes.decimal = "." if (values > np.floor(values)).any() else None
    is_planned = column.request.uses.response is not None
    return is_planned or values.min() < 0 or 2 * values.nunique() > len(values)


def read_delimited(path: Path, request: Request) -> FileTable:
    content, undecoded = _in_utf8(path.read_bytes(), request.encoding)
    text = _TextLines(content, request)
    line, header, sample = split_header(text.parsed(text.numbers), request)
    quoted = all(each.startswith('"') for each in text.start if each.strip())
    if _has_row_names(len(header), sample, delimiter := text.delimiter, quoted):
        notify(f"Line {line} is one name short, so the first column is read as R's row names.")
        header = ["", *header]
    (body, numbers), mark = text.rectangle(line, header, sample), text.mark
    (last,) = text.parsed([int(numbers[-1])])
    del content, text

    def parse(positions: Collection[int], numeric: list[int]) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(body),
                sep=mark,
                names=range(len(header)),
                usecols=[*positions],
                dtype={k: object for k in positions if k not in numeric},
                na_values=dict.fromkeys(numeric, MISSING),
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **_EXACT_FLOATS,
            )

    def load(positions: Collection[int], columns: Mapping[int, FileColumn]) -> pd.DataFrame:
        heads = {k: texts(cells[k] for _, cells in sample if k < len(cells)) for k in columns}
        kinds = {k: _kinds_to_trust(column, heads[k], delimiter) for k, column in columns.items()}
        numeric = [k for k in kinds if kinds[k] and len(numbers) > _FEW_ROWS]
        frame = parse(positions, numeric) if positions else pd.DataFrame()
        if again := [k for k in numeric if not _can_stand(columns[k], frame[k], kinds[k])]:
            frame[again] = parse(again, [])
        return frame

    table = table_of(request, header, numbers, [*sample, last], load, delimiter)
    if undecoded:
        absent = "".join(request.uses.names.union(request.required).difference(request.names))
        cells = [str(cell) for each in table.columns for cell in (each.name, *each.values.unique())]
        if "\N{REPLACEMENT CHARACTER}" in "".join(cells + header * (not absent.isascii())):
            raise undecoded
    return table
