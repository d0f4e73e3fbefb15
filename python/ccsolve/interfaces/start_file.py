"""Start points as people type or save them."""

import json
import os
import re
from typing import Any

from cc_core.support.files import read_lines
from ccsolve.model.problem import Problem
from ccsolve.support.options import parse_number

_PAIR = re.compile(r"""["']?(.*?[^\s"'=:,;])["']?\s*(?::=|[=:,;\s])\s*["']?([^\s"'=:,;]+)["']?[\s,;]*""")
_EMPTY_CELL = re.compile(r"""(?<=[,;\t])\s*(""|'')(?=\s*([,;\t]|$))""")  # as a writer that quotes everything leaves it


def _is_number(text: str) -> bool:
    try:
        parse_number("", text.strip("\"'"))
    except ValueError:
        return False
    return True


def _from_json(data: Any, origin: str) -> Any:
    data = data["x"] if isinstance(data, dict) and isinstance(data.get("x"), list) else data
    values = data.values() if isinstance(data, dict) else data
    if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        raise ValueError(f"{origin}: a start in JSON is a list of numbers, names with numbers, or a saved result")
    return data


def _is_heading(line: str, names: dict[str, str]) -> bool:
    """A title or a header row: it neither starts with a variable's name, nor has the form of a name and a number."""
    pair, squeezed = _PAIR.fullmatch(line), re.sub(r"[\"' ]", "", line)
    starts = {squeezed[: extract.start()] for extract in re.finditer(r"[=:,;\t]|$", squeezed)} | {line.split()[0]}
    return not (starts & names.keys() or (pair and _is_number(pair[2])))


def _from_lines(lines: list[str], problem: Problem, origin: str) -> Any:
    lines = [_EMPTY_CELL.sub("", line) for line in lines]
    rows = [fields for line in lines if (fields := [f for f in re.split(r"[\s,;]+", line.strip("[]()")) if f])]
    is_column = all(len(fields) == 1 for fields in rows[1:])
    has_heading = len(rows) > 1 and (len(rows[0]) == 1 or (is_column and not any(map(_is_number, rows[0]))))
    if rows and all(_is_number(field) for fields in rows[has_heading:] for field in fields):
        numbers = [parse_number("a start value", f.strip("\"'")) for fields in rows for f in fields if _is_number(f)]
        if len(numbers) != problem.n_variables:
            hint = (
                "; write a decimal point, since a comma separates values" if re.search(r"\d,\d", "".join(lines)) else ""
            )
            raise ValueError(f"{origin} has {len(numbers)} values for {problem.n_variables} variables{hint}")
        return numbers
    known = {name.replace(" ", ""): name for name in problem.variable_names}
    values: dict[str, float] = {}
    for line in filter(lambda line: line.strip(",; "), lines):
        pair = _PAIR.fullmatch(line)
        name = known.get(pair[1].replace(" ", "")) if pair else None
        if pair and name:
            if name in values:
                raise ValueError(f"{origin} gives {name!r} twice")
            values[name] = parse_number(f"{origin}: the value of {name!r}", pair[2])
        elif values or line == lines[-1] or not _is_heading(line, known):
            hint = " (write a decimal point, and no thousands separator)" if re.search(r"\d[,' ]\d+\W*$", line) else ""
            raise ValueError(f"{origin}: {line!r} is not a variable's name and a number{hint}")
    if not values:
        raise ValueError(f"{origin} holds no start values")
    return values


def read_start(text: str, problem: Problem) -> Any:
    """From a file or from the text itself: all the values in order, some by name, or JSON."""
    origin = text if os.path.exists(text) else "the start"
    if os.path.exists(text):
        try:
            lines = [line for line in read_lines(text) if not line.startswith("#")]
        except UnicodeDecodeError:
            raise ValueError(f"{text} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    elif "=" in text:
        lines = re.sub(r"(=\s*[^\s,;]+)[\s,;]+", "\\1\n", text.strip()).splitlines()
    elif re.search(r"[^\d\seEdD.,;+\-\[\]()\N{MINUS SIGN}]", text) and not text.lstrip().startswith("{"):
        raise ValueError(f"the start {text!r} is no file, no list of numbers, and no list of name=value")
    else:
        lines = [text.strip()]
    if lines and lines[0].startswith(("{", "[")):
        try:
            return _from_json(json.loads("\n".join(lines)), origin)
        except (json.JSONDecodeError, RecursionError):
            pass
    return _from_lines(lines, problem, origin)
