"""Start points as people type them, and as spreadsheets and ccsolve save them."""

import csv
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from cc_core.support.files import read_bytes
from ccsolve.model.problem import Problem
from ccsolve.results.result import FORMAT, Result
from ccsolve.support.options import parse_number

_PAIR = re.compile(r"""(.*?[^\s=:,;])\s*(?::=|[=:,;\s])\s*["']?([^\s"'=:,;]+)["']?[\s,;]*""")
_VALUE_HEADING = re.compile(r"(?:(?:start|initial)\w*\W*)?(?:values?|val|level|guess|point)?|x_?0|init")
_REMARK_HEADING = re.compile(r"units?|notes?|comments?|")
_DECIMAL_HINT = " (write a decimal point, and no thousands separator)"


class _Row(NamedTuple):
    cells: list[str]
    text: str

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _is_number(text: str) -> bool:
    try:
        parse_number("", text.strip("\"'"))
    except ValueError:
        return False
    return True


def _loosely(name: str) -> str:
    """Spell a name without spaces, and with its accents in one form."""
    return unicodedata.normalize("NFC", name.replace(" ", ""))


def _value_headings(headings: list[str]) -> list[int]:
    return [k for k, word in enumerate(headings) if word and _VALUE_HEADING.fullmatch(word)]


def _from_json(data: Any, origin: str) -> Any:
    if isinstance(data, dict) and data.get("format") == FORMAT and os.path.isfile(origin):
        return Result.load(origin)
    if isinstance(data, dict) and isinstance(data.get("x"), list):
        names = data.get("variable_names")
        data = dict(zip(names, data["x"], strict=True)) if isinstance(names, list) else data["x"]
    values = data.values() if isinstance(data, dict) else data
    if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        raise ValueError(f"{origin}: a start in JSON is a list of numbers, names with numbers, or a saved result")
    return data


def _csv_cells(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines as a spreadsheet does, but keep a name such as b[1,2] whole even if it is not quoted."""
    for row in csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True):
        cells: list[str] = []
        for cell in row:
            is_in_brackets = cells and cells[-1].count("[") > cells[-1].count("]")
            cells.append(cells.pop() + delimiter + cell if is_in_brackets else cell)
        is_unclosed = cells and cells[-1].count("[") > cells[-1].count("]")
        yield [cell.strip() for cell in (row if is_unclosed else cells)]


def _tables(lines: list[str]) -> Iterator[list[_Row]]:
    """Yield each way to split the lines into cells."""
    for delimiter in "\t;,|":
        if any(delimiter in line for line in lines):
            yield [_Row(cells, delimiter.join(cells)) for cells in _csv_cells(lines, delimiter) if any(cells)]
    typed = [line.strip() for line in lines if line.strip(",; \t")]
    yield [_Row(list(pair.groups()) if (pair := _PAIR.fullmatch(line)) else [line], line) for line in typed]
    if len({len(line.split()) for line in typed if not line.startswith("#")}) == 1:
        yield [_Row(line.split(), line) for line in typed]


class _Table:
    """One way to split a file into cells, with the column that has the most names of variables."""

    def __init__(self, rows: list[_Row], known: dict[str, str], origin: str) -> None:
        self.known = known
        self.origin = origin
        self.rows = [row for row in rows if not row.text.startswith("#") or self.name(row.cells[0])]
        if len(self.rows) > 1 and self._count(self.rows[-2].cells) > 1 and not self._count(self.rows[-1].cells):
            self.rows = self._transposed(*self.rows[-2:])
        self.columns = range(max((len(row.cells) for row in self.rows), default=1))
        counts = [self._count(row.cell(k) for row in self.rows if self._has_number(row, k)) for k in self.columns]
        self.n_names = max(counts)
        self.name_column = counts.index(self.n_names)

    def name(self, cell: str) -> str | None:
        unquoted = cell[1:-1] if cell[:1] == cell[-1:] in ("'", '"') else cell
        return self.known.get(cell) or self.known.get(_loosely(unquoted))

    def _count(self, cells: Iterable[str]) -> int:
        return sum(self.name(cell) is not None for cell in cells)

    def _has_number(self, row: _Row, name_column: int) -> bool:
        """Say whether another cell than the name starts as a number does."""
        return any(re.match(r"\W*\d|nan|-?inf$", cell) for k, cell in enumerate(row.cells) if k != name_column)

    def _transposed(self, names: _Row, values: _Row) -> list[_Row]:
        if any(values.cells[len(names.cells) :]):
            raise ValueError(f"{self.origin} has more values than names{_DECIMAL_HINT}")
        return [_Row([name, values.cell(k)], f"{name} {values.cell(k)}") for k, name in enumerate(names.cells) if name]

    def header(self) -> tuple[list[str], list[_Row]]:
        """Return the headings, if there are any, and the rows below them. Titles above them are dropped."""
        headings = list[str]()
        start = 0
        for k, row in enumerate(self.rows):
            words = [re.sub(r"\s*[(\[].*", "", cell.lower()) for cell in row.cells]
            heads_values = bool(_value_headings(words))
            is_named = self.name(row.cell(self.name_column)) or self.name(row.text.partition(" ")[0])
            has_data = any(map(_is_number, row.cells)) or (is_named and not heads_values)
            is_below_headings = len(headings) > 1 and _value_headings(headings) and not heads_values
            if is_below_headings or (has_data and (is_named or headings or not self.n_names)):
                break
            if not has_data and (heads_values or sum(map(bool, words)) > 1):
                headings = words
                start = k + 1
            elif not has_data and start == k:  # a title with a number is dropped only above headings
                start = k + 1
        return headings, self.rows[start:]

    def _value_column(self, headings: list[str], rows: list[_Row]) -> int:
        others = [k for k in self.columns if k != self.name_column]
        named = [k for k in _value_headings(headings) if k in others]
        numeric = [k for k in others if any(_is_number(row.cell(k)) for row in rows)]
        if headings:  # a column with no heading numbers the rows
            numeric = [k for k in numeric if k < len(headings) and headings[k]] or numeric
        if len(found := named or numeric) > 1:
            hint = _DECIMAL_HINT if not headings and re.search(r"\d,\d", rows[0].text) else ""
            raise ValueError(f"{self.origin} has several columns that could be the start; head one 'value'{hint}")
        return (found or others or [1])[0]

    def by_name(self) -> dict[str, float]:
        headings, rows = self.header()
        column = self._value_column(headings, rows)
        values = {}
        for row in rows:
            name = self.name(row.cell(self.name_column))
            is_too_long = headings and any(map(_is_number, row.cells[max(len(headings), column + 1) :]))
            if name is None or not row.cell(column) or is_too_long:
                hint = _DECIMAL_HINT if re.search(r"\d[,' ]\d+\W*$", row.text) else ""
                raise ValueError(f"{self.origin}: {row.text!r} is not a variable's name and a number{hint}")
            if name in values:
                raise ValueError(f"{self.origin} gives {name!r} twice")
            values[name] = parse_number(f"{self.origin}: the value of {name!r}", row.cell(column))
        if not values:
            raise ValueError(f"{self.origin} holds no start values")
        return values

    def in_order(self) -> list[str] | None:
        """Return the column under the heading 'value', if nothing beside it could be meant as names."""
        headings, rows = self.header()
        named = _value_headings(headings)
        is_plain = len(named) == 1 and sum(not _REMARK_HEADING.fullmatch(word) for word in headings) == 1
        fits = not any(any(row.cells[len(headings) :]) for row in rows)
        return [row.cell(named[0]) for row in rows] if is_plain and fits and not self.n_names else None


def _plain_numbers(lines: list[str]) -> list[str] | None:
    """Return the fields of lines that hold only numbers, below at most one line with none."""
    rows = [re.findall(r"""[^\s,;"']+""", line.strip().strip("[]()")) for line in lines if not line.startswith("#")]
    rows = [fields for fields in rows if fields]
    is_column = all(len(fields) == 1 for fields in rows[1:])
    has_heading = len(rows) > 1 and (len(rows[0]) == 1 or is_column) and not any(map(_is_number, rows[0]))
    fields = [field for row in rows[has_heading:] for field in row]
    return fields if fields and all(map(_is_number, fields)) else None


def _from_lines(lines: list[str], problem: Problem, origin: str) -> Any:
    known = {spelling: name for name in problem.variable_names for spelling in (_loosely(name), name)}
    table = max((_Table(rows, known, origin) for rows in _tables(lines)), key=lambda own: own.n_names)
    if (fields := table.in_order() or _plain_numbers(lines)) is None:
        return table.by_name()
    if len(fields) != problem.n_variables:
        hint = "; write a decimal point, since a comma separates values" if re.search(r"\d,\d", "".join(lines)) else ""
        raise ValueError(f"{origin} has {len(fields)} values for {problem.n_variables} variables{hint}")
    return [parse_number(f"{origin}: a start value", field) for field in fields]


def read_start(text: str, problem: Problem) -> Any:
    """Read a start from a file or from the text itself: all the values in order, some by name, or JSON."""
    origin = text if os.path.exists(text) else "the start"
    if os.path.exists(text):
        content = read_bytes(text)
        try:
            lines = [line.decode() for line in content.splitlines()]
        except UnicodeDecodeError:  # Excel's plain CSV; a name in another code page is then refused as unknown
            lines = [line.decode("cp1252", "replace") for line in content.splitlines()]
    elif "=" in text:
        lines = re.sub(r"(=\s*[^\s,;]+)[\s,;]+", "\\1\n", text.strip()).splitlines()
    elif re.search(r"[^\d\seEdD.,;+\-\[\]()\N{MINUS SIGN}]", text) and not text.lstrip().startswith("{"):
        raise ValueError(f"the start {text!r} is no file, no list of numbers, and no list of name=value")
    else:
        lines = [text.strip()]
    if (whole := "\n".join(line for line in lines if not line.startswith("#")).strip()).startswith(("{", "[")):
        try:
            return _from_json(json.loads(whole), origin)
        except (json.JSONDecodeError, RecursionError) as error:
            if whole.startswith("{"):
                raise ValueError(f"{origin} is not valid JSON: {error}") from None
    try:
        return _from_lines(lines, problem, origin)
    except csv.Error as error:
        raise ValueError(f"{origin} is not valid CSV: {error}") from None
