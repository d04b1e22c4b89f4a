"""Telling a file's format by its first bytes, as names often lie."""

import zipfile
from codecs import BOM_UTF8
from contextlib import ExitStack
from pathlib import Path

from service.recordings.formats.text import text_tables
from service.recordings.options import ReadOptions
from service.recordings.source import Source
from service.recordings.table import Fault, Table
from service.recordings.vscapture.files import JsonCapture, recognise

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"0       ": "an EDF file",
    b"<?xml": "XML",
    b"MSH|": "HL7 messages",
    b'{"': "JSON",
    b'[{"': "JSON",
}


def tables(path: Path, options: ReadOptions, cleanup: ExitStack) -> list[Table]:
    """The ways to see a file as a table. `cleanup` takes what must be closed after the last pass."""
    header = path if path.suffix == ".hea" else Path(f"{str(path).removesuffix('.dat')}.hea")
    if header.is_file() and (path == header or path.suffix == ".dat" or not path.exists()):
        from service.recordings.formats.physionet import WfdbTable

        return [WfdbTable(header)]
    source = Source(path, cleanup)
    start = head(source)
    if start.startswith(b"VITA") and start[5:8] == bytes(3):
        from service.recordings.formats.vital import VitalTable

        return [VitalTable(source)]
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        from service.recordings.formats.parquet import ParquetTable

        return [ParquetTable(source)]
    if start.startswith(b"PK\x03\x04"):
        with source.open() as file, zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
        names = [entry.filename for entry in entries]
        if "xl/workbook.xml" in names:
            from service.recordings.formats.workbook import sheets

            return _or_capture(sheets(source, options.sheet, cleanup), options)
        if "content.xml" in names or "[Content_Types].xml" in names:
            raise Fault("this office document is not .xlsx; save it as .xlsx or CSV")
        if any(entry.flag_bits & 1 for entry in entries):
            raise Fault("this archive has a password; unpack it first")
        source.member = _member(names, options.sheet)
        start = head(source)
    elif options.sheet is not None:
        raise Fault("--sheet is for workbooks and zip archives, and this is neither")
    if not start.strip():
        raise Fault("the file is empty")
    if start.removeprefix(BOM_UTF8).lstrip().startswith(b"[") and b'"PhysioID"' in start:
        return [JsonCapture(source, options)]
    for mark, kind in _UNSUPPORTED.items():
        if start.startswith(mark) and (mark[:1] != b"0" or b"\n" not in start[:256]):
            raise Fault(f"this is {kind}; save it as CSV or .xlsx")
    return _or_capture(text_tables(source, start, options), options)


def _or_capture(found: list[Table], options: ReadOptions) -> list[Table]:
    capture = recognise(found, options)
    return [capture] if capture else found


def head(source: Source) -> bytes:
    with source.open() as file:
        return file.read(65536)


def _member(names: list[str], wanted: str | None) -> str:
    files = [name for name in names if not name.endswith("/") and not name.startswith(("__MACOSX/", "."))]
    chosen = [name for name in files if wanted in (None, name, name.rpartition("/")[2])]
    if len(chosen) != 1:
        raise Fault(f"this archive holds {', '.join(files[:20]) or 'no file'}; choose one with --sheet NAME")
    return chosen[0]
