"""The cells of a spreadsheet as text. python-calamine reads the formats of Excel and OpenDocument."""

import io
import zipfile
from datetime import datetime, timedelta

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 400_000_000
_HALF_SECOND = timedelta(milliseconds=500)


def is_spreadsheet(data: bytes) -> bool:
    """Whether a file's bytes are those of a workbook, whatever its name."""
    if data.startswith(_ZIP):
        return b"xl/workbook" in data or b"opendocument.spreadsheet" in data
    return data.startswith(_OLD_EXCEL)


def sheet_rows(data: bytes, max_cells: int) -> list[list[str]]:
    """The rows of the sheet that has the most, from its first. A formula gives its saved result, and is not run."""
    import python_calamine

    try:
        if data.startswith(_ZIP):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > _MOST_UNPACKED_BYTES:
                raise ValueError(f"too large when unpacked; the limit is {_MOST_UNPACKED_BYTES:,} bytes.")
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except (zipfile.BadZipFile, python_calamine.CalamineError) as error:
        raise ValueError(f"this spreadsheet is damaged, too large or locked ({error}).") from None

    sheet = max(sheets, key=lambda sheet: sheet.height, default=None)
    if sheet is None or sheet.end is None:
        return []
    last_row, last_column = sheet.end
    if (last_row + 1) * (last_column + 1) > max_cells:
        raise ValueError(f"the sheet {sheet.name!r} has too many cells; the limit is {max_cells:,}.")
    return [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]


def _text(cell: object) -> str:
    """A cell as a CSV file would have it, on one line."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime):  # times are stored as fractions of a day, and may fall just short
        return (cell + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).split())
