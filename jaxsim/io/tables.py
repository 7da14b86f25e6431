"""The one reader of users' tables: CSV, TSV and xlsx, however a spreadsheet or R saved them."""

import csv
import dataclasses
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from jaxsim.engine.errors import InputError, unknown
from jaxsim.io import cells
from jaxsim.io.text import PathLike, decode, read_bytes

MOST_MEGABYTES = 100
MOST_WORKBOOK_MEGABYTES = 50  # unpacked
MOST_CELLS = 20_000_000
_TITLE_ROWS = 50
# What R, pandas and people call columns that hold row names or remarks.
_REMARKS = re.compile(
    r"x|\.\.\.1|unnamed: \d+|index|row|id|notes?|remarks?|comments?|sources?|references?|label"
)

Row = tuple[int, list[Any]]
Rank = Callable[[list[str]], int]
"""How much a row looks like the header: 0 for not at all."""


@dataclasses.dataclass
class Table:
    """Cells under lower-case headers. `decimal` is the mark that the file shows it uses, if it does."""

    name: str
    header: list[str]
    rows: list[Row]
    decimal: str = "."

    def records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each row's place, for messages, and its cells."""
        for number, row in self.rows:
            yield f"{self.name}, row {number}", dict(zip(self.header, row, strict=True))

    def number(self, where: str, record: Mapping[str, Any], column: str) -> float:
        """NaN for a missing cell."""
        try:
            return cells.number(record.get(column, ""), self.decimal)
        except ValueError as error:
            raise InputError(f"{where}, column '{column}': {error}") from None


def _word(cell: Any) -> str:
    return " ".join(str(cell).lower().split())


def read_table(
    source: PathLike | pd.DataFrame, what: str, rank: Rank, columns: Mapping[str, str | None] | None = None
) -> Table:
    """The table below the row that `rank` likes best. `columns` renames, or skips with None."""
    renamed = {_word(old): _word(new or "") for old, new in (columns or {}).items()}

    def best_header(rows: list[Row]) -> tuple[int, int, int]:
        """Its rank, its width, and minus its place. A row of words is a header before any row of numbers."""
        ranks = [(0, 0, 0)]
        for place, (_, row) in enumerate(rows[:_TITLE_ROWS]):
            words = [renamed.get(_word(cell), _word(cell)) for cell in row]
            ranks.append((rank(words), sum(bool(re.match(r"[^\W\d]", word)) for word in words), -place))
        return max(ranks)

    if isinstance(source, pd.DataFrame):
        name, decimal = f"the {what}", "."
        frame = source.reset_index() if any(source.index.names) else source
        rows = _filled(enumerate([list(frame.columns), *frame.astype(object).to_numpy().tolist()]))
    else:
        name, content = str(source), read_bytes(source, MOST_MEGABYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{name} is an old or password-protected workbook. Save it as plain .xlsx or CSV."
            )
        if content.startswith(b"PK\x03\x04"):
            rows, decimal = _best_sheet(content, name, best_header), ""
        else:
            rows, decimal = _delimited(decode(content, name), name, best_header)
    start = -best_header(rows)[2]
    if len(rows) < start + 2:
        raise InputError(f"{name} has no rows below a header.")
    header = [_word(cell) for cell in rows[start][1]]
    for old in renamed.keys() - set(header):
        raise InputError(f"{name}: {unknown('column', old, filter(None, header))}")
    body = [(number, row) for number, row in rows[start + 1 :] if row != rows[start][1]]
    table = _by_column(name, header, body, renamed)
    table.decimal = cells.decimal_mark((cell for _, row in table.rows for cell in row), decimal)
    return table


def _by_column(name: str, header: list[str], body: list[Row], renamed: Mapping[str, str]) -> Table:
    first = next((k for k, word in enumerate(header) if word), 0)
    for number, row in body:
        for k in range(first, len(row)):
            if row[k] != "" and (k >= len(header) or not header[k]):
                raise InputError(
                    f"{name}, row {number}: '{row[k]}' is in a column with no header. "
                    "If it is part of a number with a decimal comma, save the file with semicolons."
                )
    kept: dict[str, int] = {}
    for k, word in enumerate(header):
        if word := renamed.get(word, "" if _REMARKS.fullmatch(word) else word):
            if word in kept:
                raise InputError(f"{name} has two columns called '{word}'.")
            kept[word] = k
    rows = [(number, [row[k] if k < len(row) else "" for k in kept.values()]) for number, row in body]
    return Table(name, list(kept), [(number, row) for number, row in rows if any(cell != "" for cell in row)])


def _filled(rows: Any) -> list[Row]:
    """Trimmed cells, without empty rows and comments."""
    trimmed = ((number, [cells.trim(cell) for cell in row]) for number, row in rows)
    return [(n, row) for n, row in trimmed if any(c != "" for c in row) and not str(row[0]).startswith("# ")]


def _delimited(text: str, name: str, best_header: Callable[[list[Row]], Any]) -> tuple[list[Row], str]:
    """The rows, and the decimal mark that goes with their delimiter unless the numbers show another."""

    def parse(delimiter: str, most: int | None = None) -> list[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = list(itertools.islice(enumerate(reader, 1), most))
        except csv.Error as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}. Is a quote left open?") from None
        for number, row in rows if most is None else []:
            if (
                any(cell.count("\n") and cell.count(delimiter) > 1 for cell in row[-1:])
                and text.count('"') % 2
            ):
                raise InputError(f"{name}, row {number}: a quote is left open.")
        return _filled(rows)

    if sum(map(text.count, ",;\t|\n")) > MOST_CELLS:
        raise InputError(f"{name} is too large: the limit is {MOST_CELLS:,} cells.")
    headers = {delimiter: best_header(parse(delimiter, 4 * _TITLE_ROWS)) for delimiter in "\t;,| "}
    if not any(rank for rank, _, _ in headers.values()):
        del headers[" "]  # it would make columns of any title
    delimiter = max(headers, key=lambda each: (headers[each][0], each != " ", headers[each][1]))
    rows, start = parse(delimiter), -headers[delimiter][2]
    # R's write.table gives row names no header. They are quoted, or count up from 1.
    if (body := rows[start + 1 :]) and all(len(row) == len(rows[start][1]) + 1 for _, row in body):
        counted = all(row[0] == str(k) for k, (_, row) in enumerate(body, 1))
        if counted or all(f'\n"{row[0]}"' in text for _, row in body[:20]):
            rows[start][1].insert(0, "")
    return rows, "." if delimiter == "," else ""


def _best_sheet(content: bytes, name: str, best_header: Callable[[list[Row]], Any]) -> list[Row]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MOST_WORKBOOK_MEGABYTES * 10**6:
            raise InputError(f"{name} unpacks to over {MOST_WORKBOOK_MEGABYTES} MB. Save the table as CSV.")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), data_only=d) for d in (True, False)
            )
    except InputError:
        raise
    except Exception:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"{name} is damaged, or is not an .xlsx workbook.") from None
    sheets = {}
    for sheet in values.worksheets:
        if sheet.max_row * sheet.max_column > MOST_CELLS // 10:
            raise InputError(
                f"{name}: sheet '{sheet.title}' spans over {MOST_CELLS // 10:,} cells. Save as CSV."
            )
        grid = [list(row) for row in sheet.iter_rows(values_only=True)]
        for span in sheet.merged_cells.ranges:  # a cell merged downwards holds for each of its rows
            for row in grid[span.min_row : span.max_row]:
                row[span.min_col - 1] = grid[span.min_row - 1][span.min_col - 1]
        sheets[sheet.title] = _filled(enumerate(grid, 1))
    likely = [title for title, rows in sheets.items() if best_header(rows)[0]]
    if len(likely) > 1:
        raise InputError(
            f"{name} has a table on several sheets ({', '.join(likely)}). Save the one to use alone."
        )
    title = likely[0] if likely else max(sheets, key=lambda each: len(sheets[each]))
    for cell in itertools.chain.from_iterable(formulas[title].iter_rows()):
        saved = values[title][cell.coordinate]
        if cell.data_type == "f" and saved.value is None and saved.data_type == "n":
            raise InputError(
                f"{name}, cell {cell.coordinate}: its formula has no saved value. Open and save it."
            )
    return sheets[title]
