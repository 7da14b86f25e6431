"""The one reader of users' tables: CSV, TSV and xlsx, however a spreadsheet or R saved them."""

import collections
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxsim.engine.errors import InputError, unknown
from jaxsim.io import cells
from jaxsim.io.text import PathLike, decode, read_bytes
from jaxsim.io.workbooks import Workbook

MOST_MEGABYTES = 100
MOST_CELLS = 20_000_000
_TITLE_ROWS = 50
_NUMBER = r"\d+(?:\.\d+)?"
# What R, pandas and people call columns that hold row names or remarks.
_REMARKS = re.compile(
    r"x|\.\.\.1|unnamed: \d+|index|row|id|notes?|remarks?|comments?|sources?|references?|label"
)

Row = tuple[int, list[Any]]
Rank = Callable[[list[str]], float]
"""How much a row looks like the header: 0 for not at all."""


class Limit(NamedTuple):
    """The most `things` that a table may hold, and how many each row holds under a given header."""

    most: int
    things: str
    in_row: Callable[[list[str]], int] = lambda header: 1

    def require(self, name: str, header: list[str], rows: Iterable[object]) -> None:
        """Looks no further than the first row too many."""
        allowed = self.most // max(self.in_row(header), 1)
        for _ in itertools.islice(rows, allowed, None):
            raise InputError(f"{name} has too many {self.things}: the limit is {self.most:,}.")


@dataclasses.dataclass
class Table:
    """Cells under lower-case headers. `decimal` is the mark that the file shows it uses, if it does.

    `originals` are those headers before they were renamed, `words` are all of the file's, and `title` is
    whatever stands above them. `remarks` are its comments and columns of notes. If the header has two rows,
    `uppers` is what stands over each column.
    """

    name: str
    header: list[str]
    rows: list[Row]
    decimal: str = "."
    total_row: int | None = None  # the last row's number, if any of its cells calls it a total
    originals: list[str] = dataclasses.field(default_factory=list)
    words: list[str] = dataclasses.field(default_factory=list)
    title: str = ""
    remarks: str = ""
    uppers: list[str] = dataclasses.field(default_factory=list)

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


def word_of(cell: Any) -> str:
    return " ".join(str(cell).lower().split())


class Choice(NamedTuple):
    """A `sheet`, and `rows` by their columns' values. The caller minds missing and twin columns."""

    rows: Mapping[str, Sequence[Any]] = {}
    sheet: str | None = None


def read_table(
    source: PathLike | pd.DataFrame,
    what: str,
    rank: Rank,
    limit: Limit,
    columns: Mapping[str, str | None] | None = None,
    choice: Choice | None = None,
) -> Table:
    """The table below the row that `rank` likes best. `columns` renames, or skips with None."""
    renamed = {word_of(old): word_of(new or "") for old, new in (columns or {}).items()}

    def best_header(rows: list[Row]) -> tuple[float, int, int]:
        """Its rank, its width, and minus its place. A row of words is a header before any row of numbers."""
        ranks = [(0.0, 0, 0)]
        for place, (_, row) in enumerate(rows[:_TITLE_ROWS]):
            words = [renamed.get(word_of(cell), word_of(cell)) for cell in row]
            ranks.append((rank(words), sum(bool(re.match(r"[^\W\d]", word)) for word in words), -place))
        return max(ranks)

    def screen(rows: Iterator[Row]) -> None:
        """Refuse a table that is surely too long, by its last column, before the slow work on every cell."""
        head = list(itertools.islice(_filled(rows), _TITLE_ROWS))
        start = -best_header(head)[2]
        words = [_kept_as(word_of(cell), renamed) for cell in head[start][1]] if head else []
        if any(words) and not (choice and choice.rows):
            last = max(k for k, word in enumerate(words) if word)
            title = head[start][1][last]
            surely = (
                row
                for _, row in itertools.chain(head[start + 1 :], rows)
                if len(row) > last and cells.trim(row[last]) not in ("", title) and not _is_comment(row)
            )
            limit.require(name, list(filter(None, words)), surely)

    comments: list[str] = []
    if isinstance(source, pd.DataFrame):
        name, decimal = f"the {what}", "."
        frame = source.reset_index() if any(source.index.names) else source

        def frame_rows() -> Iterator[Any]:
            return enumerate(itertools.chain([frame.columns], frame.itertuples(index=False, name=None)))

        screen(frame_rows())
        rows = list(_filled(frame_rows()))
    else:
        name, content = str(source), read_bytes(source, MOST_MEGABYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{name} is an old or password-protected workbook. Save it as plain .xlsx or CSV."
            )
        if content.startswith(b"PK\x03\x04"):
            sheet = choice.sheet if choice else None
            rows, decimal = _best_sheet(Workbook(content, name), best_header, sheet), ""
            name += f", sheet '{sheet}'" * bool(sheet)
        else:
            rows, decimal = _delimited(text := decode(content, name), name, best_header, screen)
            comments = re.findall(r"(?m)^# .*", text)
    start = -best_header(rows)[2]
    if len(rows) < start + 2:
        raise InputError(f"{name} has no rows below a header.")
    header = [word_of(cell) for cell in rows[start][1]]
    for old in () if choice else renamed.keys() - set(header):
        raise InputError(f"{name}: {unknown('column', old, filter(None, header))}")
    body = [(number, row) for number, row in rows[start + 1 :] if row != rows[start][1]]
    every = body
    for column, wanted in choice.rows.items() if choice else ():
        body = _chosen(name, body, column, header.index(column), wanted) if column in header else body
    table = _by_column(name, header, body, renamed, twins=choice is not None)
    uppers = _uppers(rows[start - 1], rows[start]) if start else []
    above = [cell for _, row in rows[: start - bool(uppers)] for cell in row] + [
        (choice and choice.sheet) or ""
    ]
    table.words, table.title = header + uppers, word_of(" ".join(map(str, above)))
    table.uppers = [uppers[k] if uppers else "" for k, word in enumerate(header) if _kept_as(word, renamed)]
    notes = [k for k, word in enumerate(header) if _REMARKS.fullmatch(word) and word not in renamed]
    said = (row[k] for _, row in body for k in notes if k < len(row) and isinstance(row[k], str))
    table.remarks = word_of("; ".join(dict.fromkeys([*comments, *said])))
    limit.require(name, table.header, table.rows)
    if body and any(re.fullmatch(r"(grand )?totals?:?|sum:?", word_of(cell)) for cell in body[-1][1]):
        table.total_row = body[-1][0]
    table.decimal = cells.decimal_mark((cell for _, row in table.rows for cell in row), decimal)
    if table.decimal in ("", "usually ."):  # the cells that are left out may show what is only in doubt
        shown = cells.decimal_mark((cell for _, row in every for cell in row), "")
        table.decimal = shown if shown == "." or not table.decimal else table.decimal
    return table


def _uppers(above: Row, header: Row) -> list[str]:
    """Each label of a header's upper row reaches to the next. A mere title gives none."""
    words = [word_of(cell) for cell in above[1]] + [""] * len(header[1])
    labels = dict.fromkeys(filter(None, words[1:]))
    several = len(labels) > 1 and (
        not words[0] or any(re.search(r"(?:men|males?)\b|%|\d-\d", w) for w in labels)
    )
    if above[0] + 1 != header[0] or not (several or (labels and not any(words[:2]))):
        return []
    return [next(filter(None, words[k::-1]), "") for k in range(len(header[1]))]


def is_wanted(cell: Any, wanted: Iterable[Any]) -> bool:
    """Whether it is one of these, or a number within one such as "2000:2010"."""
    texts, word = (
        [word_of(each).translate(cells.DASHES) for each in wanted],
        word_of(cell).translate(cells.DASHES),
    )
    if not (own := re.match(_NUMBER, word)):
        return word in texts
    spans = (re.fullmatch(f"({_NUMBER})(?::({_NUMBER}))?", text) for text in texts)
    ends = [(float(s[1]), float(s[2] or s[1])) for s in spans if s and (s[2] or own[0] == word)]
    return word in texts or any(lower <= float(own[0]) <= upper for lower, upper in ends)


def _chosen(name: str, body: list[Row], column: str, place: int, wanted: Sequence[Any]) -> list[Row]:
    values = dict.fromkeys(word_of(row[place]) for _, row in body if len(row) > place)
    for each in wanted:
        if not any(is_wanted(value, [each]) for value in values):
            raise InputError(f"{name}: {unknown(f'value of the column {column!r}', each, values)}")
    kept = {value for value in values if is_wanted(value, wanted)}
    return [(number, row) for number, row in body if len(row) > place and word_of(row[place]) in kept]


def _kept_as(word: str, renamed: Mapping[str, str]) -> str:
    """The name of a column, or nothing if it is skipped."""
    return renamed.get(word, "" if _REMARKS.fullmatch(word) else word)


def _by_column(
    name: str, header: list[str], body: list[Row], renamed: Mapping[str, str], twins: bool
) -> Table:
    first = next((k for k, word in enumerate(header) if word), 0)
    for number, row in body:
        for k in range(first, len(row)):
            if row[k] != "" and (k >= len(header) or not header[k]):
                raise InputError(
                    f"{name}, row {number}: '{row[k]}' is in a column with no header. "
                    "If it is part of a number with a decimal comma, save the file with semicolons."
                )
    kept = {k: own for k, word in enumerate(header) if (own := _kept_as(word, renamed))}
    for word, count in collections.Counter(kept.values()).items():
        if count > 1 and not twins:
            raise InputError(f"{name} has two columns called '{word}'.")
    rows = [(number, [row[k] if k < len(row) else "" for k in kept]) for number, row in body]
    filled = [(number, row) for number, row in rows if row.count("") < len(row)]
    return Table(name, list(kept.values()), filled, originals=[header[k] for k in kept])


def _is_comment(row: list[Any]) -> bool:
    return isinstance(row[0], str) and row[0].strip().startswith("# ")


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Trimmed cells, without empty rows and comments."""
    trimmed = ((number, [cells.trim(cell) for cell in row]) for number, row in rows)
    return ((n, row) for n, row in trimmed if row.count("") < len(row) and not _is_comment(row))


def _delimited(
    text: str, name: str, best_header: Callable[[list[Row]], Any], screen: Callable[[Iterator[Row]], None]
) -> tuple[list[Row], str]:
    """The rows, and the decimal mark that goes with their delimiter unless the numbers show another."""
    stream = io.StringIO(text)

    def split(delimiter: str) -> Iterator[Row]:
        stream.seek(0)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        try:
            yield from enumerate(reader, 1)
        except csv.Error as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}. Is a quote left open?") from None

    def parse(delimiter: str, most: int | None = None) -> list[Row]:
        rows = list(itertools.islice(split(delimiter), most))
        for number, row in rows if most is None else []:
            if (
                any(cell.count("\n") and cell.count(delimiter) > 1 for cell in row[-1:])
                and text.count('"') % 2
            ):
                raise InputError(f"{name}, row {number}: a quote is left open.")
        return list(_filled(rows))

    if sum(map(text.count, ",;\t|\n")) > MOST_CELLS:
        raise InputError(f"{name} is too large: the limit is {MOST_CELLS:,} cells.")
    headers = {delimiter: best_header(parse(delimiter, 4 * _TITLE_ROWS)) for delimiter in "\t;,| "}
    if headers[" "][0] < 1 or any(headers[each][0] for each in "\t;,|"):
        del headers[" "]  # it would make columns of any title
    delimiter = max(headers, key=lambda each: (headers[each][0], each != " ", headers[each][1]))
    screen(split(delimiter))
    rows, start = parse(delimiter), -headers[delimiter][2]
    # R's write.table gives row names no header. They are quoted, or count up from 1.
    if (body := rows[start + 1 :]) and all(len(row) == len(rows[start][1]) + 1 for _, row in body):
        counted = all(row[0] == str(k) for k, (_, row) in enumerate(body, 1))
        if counted or all(f'\n"{row[0]}"' in text for _, row in body[:20]):
            rows[start][1].insert(0, "")
    return rows, "." if delimiter == "," else ""


def _best_sheet(book: Workbook, best_header: Callable[[list[Row]], Any], wanted: str | None) -> list[Row]:
    if not (
        titles := [title for title in book.titles if wanted is None or word_of(title) == word_of(wanted)]
    ):
        raise InputError(f"{book.name} has no sheet '{wanted}'. It has: {', '.join(book.titles)}.")
    sheets = {title: list(_filled(book.rows(title))) for title in titles}
    likely = [title for title, rows in sheets.items() if best_header(rows)[0]]
    if len(likely) > 1:
        raise InputError(
            f"{book.name} has a table on several sheets ({', '.join(likely)}). "
            "Choose one with --sheet, or for a design save it alone."
        )
    title = likely[0] if likely else max(sheets, key=lambda each: len(sheets[each]))
    book.require_saved_values(title)
    return sheets[title]
