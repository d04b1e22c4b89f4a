"""Delimited text, in whatever encoding and with whatever separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

from service.recordings.formats.labelled import labelled_tables
from service.recordings.options import ReadOptions
from service.recordings.source import Source
from service.recordings.table import Fault, Rows, Table

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ALIGNED, _WHOLE_LINES = "  ", "\n"
_SEPARATORS = (",", ";", "\t", "|", _ALIGNED, " ")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_LONGEST_LINE = 1 << 20


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits and separators are the same in all the usual code pages, so a wrong guess can cost only a label.
codecs.register_error("windows-1252", _as_windows_1252)


class TextTable(Table):
    def __init__(self, source: Source, encoding: str, errors: str, separator: str) -> None:
        super().__init__()
        self._source, self._encoding, self._errors, self._separator = source, encoding, errors, separator
        self.doubtful = separator in (" ", _ALIGNED)
        self._cut = False

    def rows(self) -> Rows:
        separator, number = self._separator, 0
        with self._source.open() as file, io.TextIOWrapper(file, self._encoding, self._errors) as text:
            lines: Iterable[str] = chain.from_iterable(self._blocks(text))
            try:
                if separator == _WHOLE_LINES:
                    yield from enumerate(([line.rstrip("\n")] for line in lines), 1)
                    return
                if separator == _ALIGNED:
                    yield from enumerate((re.split(r"\s{2,}", line.strip()) for line in lines), 1)
                    return
                if separator == " ":
                    lines = (line.strip().replace("\t", " ") for line in lines)
                reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
                for row in reader:
                    first = number + 1
                    if reader.line_num > first and any(map(self._swallowed_rows, row)):
                        raise csv.Error
                    number = reader.line_num
                    if len(row) == 1 and separator in row[0]:
                        # A spreadsheet that put whole lines in its first column saves them quoted.
                        row = next(csv.reader([row[0].replace("\n", " ")], delimiter=separator))
                    yield first, row
            except csv.Error:
                raise Fault(f'line {number + 1}: a quote (") is not closed') from None
            except UnicodeError:
                raise Fault(f"this is not {self._encoding} text; name its encoding with --encoding") from None

    def progress(self) -> float:
        return self._source.progress()

    def cut_short(self) -> bool:
        return self._cut

    def _blocks(self, text: IO[str]) -> Iterator[Iterable[str]]:
        """The lines, many at a time."""
        self._cut, rest = False, ""
        while block := text.read(1 << 15):
            whole, line_break, rest = (rest + block).rpartition("\n")
            if len(rest) > _LONGEST_LINE:
                raise Fault("a line is over a million characters long; expected a row for each sample")
            yield io.StringIO(_cleaned(whole) + line_break)
        self._cut = True
        yield [_cleaned(rest)]

    def _swallowed_rows(self, cell: str) -> bool:
        rows = re.compile(rf"\d.*{re.escape(self._separator)}\W?\d")
        return any(rows.search(line[:200]) for line in cell.split("\n")[1:])


def _cleaned(text: str) -> str:
    # Joined files keep their byte-order marks, DOS ends a file with ^Z, and a power cut leaves zeros.
    return text.replace("\ufeff", "").replace("\x1a", "").strip("\0")


def text_tables(source: Source, head: bytes, options: ReadOptions) -> list[Table]:
    """A table for each separator that the text might have."""
    encoding, errors = _encoding(head, options.encoding)
    text = head.decode(encoding, "ignore").lstrip("\ufeff")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text.rstrip("\0"))) > len(text) / 50:
        raise Fault("this is not text, a workbook, WFDB or .vital; if it is text, name its encoding with --encoding")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    given = options.separator or (declared and declared[1])
    if given:
        separators = [_NAMED.get(given, given)]
        if len(separators[0]) != 1 or given in '"\r\n':
            raise Fault(f"--separator must be one character, tab or space, not {given!r}")
    else:
        # A single column needs a separator that does not split its decimal commas.
        separators = [each for each in _SEPARATORS if each in text or each == ";"]
    found: list[Table] = [TextTable(source, encoding, errors, separator) for separator in separators]
    found += labelled_tables(TextTable(source, encoding, errors, _WHOLE_LINES))
    if errors != "strict" and text != head.decode(encoding, errors).lstrip("\ufeff")[: len(text)]:
        for table in found:
            table.notes.append("the text is not UTF-8, and is read as Windows-1252 (--encoding names another)")
    return found


def _encoding(head: bytes, given: str | None) -> tuple[str, str]:
    if given:
        try:
            b" ".decode(given, "ignore")
        except (LookupError, UnicodeError):
            raise Fault(f"--encoding {given} is not an encoding; cp1252, cp1251 and shift_jis are some") from None
        return given, "strict"
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, "strict"
    # With no mark, the zero bytes of digits give the wide encodings away.
    zeros = tuple(head[place:4096:4].count(0) > len(head[place:4096:4]) / 2 for place in range(4))
    wide = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return (wide[zeros], "strict") if zeros in wide else ("utf-8", "windows-1252")
