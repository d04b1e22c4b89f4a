"""Excel workbooks, a row at a time."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

import openpyxl

from service.recordings.source import Source
from service.recordings.table import Fault, Rows, Table, cell_text


class Sheet(Table):
    row_word = "row"

    def __init__(self, worksheet: Any) -> None:
        super().__init__()
        self._worksheet, self.sheet = worksheet, worksheet.title
        self._length, self._number = worksheet.max_row or 0, 0

    def rows(self) -> Rows:
        self._number = 0
        with closing(self._parsed()) as rows:
            while True:
                with _faults():
                    chunk = list(islice(rows, 500))
                if not chunk:
                    return
                for self._number, cells in chunk:
                    yield self._number, cells

    def _parsed(self) -> Rows:
        # The library's own loop keeps a little of every row, and trusts a stated size that some writers get wrong.
        sheet, book = self._worksheet, self._worksheet.parent
        try:
            from openpyxl.worksheet._reader import DATA_TAG, ROW_TAG, WorkSheetParser

            formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
            strings, opened = sheet._shared_strings, sheet._get_source
        except (ImportError, AttributeError):
            raise Fault(
                f"openpyxl {openpyxl.__version__} is not supported; install openpyxl>=3.1.5,<3.2, or save as CSV"
            ) from None
        with opened() as source:
            parser = WorkSheetParser(source, strings, data_only=True, epoch=book.epoch, **formats)
            data = None
            for event, element in iterparse(source, ("start", "end")):
                if element.tag == DATA_TAG:
                    data = element
                elif event == "end" and element.tag == ROW_TAG and data is not None:
                    number, cells = parser.parse_row(element)
                    data.clear()
                    parser.row_dimensions.clear()
                    values = {cell["column"]: cell["value"] for cell in cells}
                    yield number, [cell_text(values.get(column)) for column in range(1, max(values, default=0) + 1)]

    def progress(self) -> float:
        return self._number / max(self._length, self._number, 1)


def sheets(source: Source, wanted: str | None, cleanup: ExitStack) -> list[Table]:
    """The visible sheets, or the one wanted."""
    file = cleanup.enter_context(source.open())
    with _faults():
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    cleanup.callback(workbook.close)
    every = workbook.worksheets
    if wanted is None:
        return [Sheet(sheet) for sheet in every if sheet.sheet_state == "visible"]
    named = [sheet for sheet in every if sheet.title.strip().casefold() == wanted.strip().casefold()]
    chosen = named or [sheet for number, sheet in enumerate(every, 1) if str(number) == wanted]
    if not chosen:
        raise Fault(f"there is no sheet {wanted!r}; the sheets are {', '.join(sheet.title for sheet in every)}")
    return [Sheet(chosen[0])]


@contextmanager
def _faults() -> Iterator[None]:
    with warnings.catch_warnings():
        # They are about styles and extensions, which hold no data.
        warnings.simplefilter("ignore")
        try:
            yield
        except Fault:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise Fault(f"the workbook is damaged ({error})") from None
