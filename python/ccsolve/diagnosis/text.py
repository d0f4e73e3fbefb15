"""A diagnosis in words. Long lists are cut; the JSON form has them whole."""

import math
from collections.abc import Iterator

from ccsolve.diagnosis.facts import Facts
from ccsolve.results.report import printable

_WIDTH = 110
_MOST_NAMES = 8
_MOST_SIZES = 3
_MOST_REPAIRS = 6
_HEADLINES = {
    "feasible": "The model is feasible: a point satisfies every row and bound.",
    "rounding": "The model is feasible but for rounding: a point satisfies every row as well as its terms allow.",
    "infeasible": "The model is infeasible, and that is proven.",
    "unsolved": "No feasible point was found. That is no proof that none exists.",
}


def _number(value: float) -> str:
    """Write it in full, since a rounded bound may not mend the model."""
    return repr(value + 0.0).removesuffix(".0")


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _line(label: str, items: list[str], most: int = _MOST_NAMES) -> Iterator[str]:
    """Write a list, cut and wrapped between its items."""
    if not items:
        return
    words = [f"{printable(item)}," for item in items[:most]]
    words[-1] = words[-1][:-1] + (f" and {len(items) - most} more" if len(items) > most else "")
    line = f"  {label}: {words[0]}"
    for word in words[1:]:
        if len(line) + len(word) >= _WIDTH:
            yield line
            line = "   "
        line += f" {word}"
    yield line


def _shape(part: Facts) -> str:
    return f"{_count(len(part['rows']), 'equation')} in {_count(len(part['variables']), 'variable')}"


def _names(items: list[Facts], kind: str) -> list[str]:
    return [item["name"] for item in items if item["kind"] == kind]


def _structure(facts: Facts) -> Iterator[str]:
    if part := facts["overdetermined"]:
        yield f"\nOver-determined by {part['excess']}: {_shape(part)}."
        yield from _line("Fixed variables that could be freed", _names(part["suspects"], "variable"))
        yield from _line("Equations that fix one variable", _names(part["suspects"], "row"))
        yield from _line("Equations", part["rows"], 5)
    if part := facts["underdetermined"]:
        yield f"\nUnder-determined by {part['excess']}, with no objective: {_shape(part)}."
        yield from _line("Variables that could be fixed", _names(part["suspects"], "variable"))


def _failed_block(block: Facts | None) -> Iterator[str]:
    if block and block["blocks"] > 1:
        yield f"\nSolving in order stops at block {block['number']} of {block['blocks']}: {_shape(block)}."
        yield from _line("Equations", block["rows"], 5)
        yield from _line("Variables", block["variables"], 5)


def _condition(member: Facts) -> str:
    name = member["name"]
    lower = member["lower"]
    upper = member["upper"]
    if lower == upper:
        return f"{name} = {lower:.8g}"
    if lower == -math.inf or upper == math.inf:
        return f"{name} <= {upper:.8g}" if lower == -math.inf else f"{name} >= {lower:.8g}"
    return f"{lower:.8g} <= {name} <= {upper:.8g}"


def _conflict(conflict: Facts | None) -> Iterator[str]:
    if not conflict:
        return
    members = conflict["members"]
    evidence = "proven" if conflict["proven"] else "found by search, not proven"
    extent = "each is needed" if conflict["minimal"] else "some may not be needed"
    yield f"\nIn conflict ({evidence}; {extent}):"
    fixed, ranged = ([m for m in members if (m["lower"] == m["upper"]) == equal] for equal in (True, False))
    yield from _line("Bounds", [_condition(m) for m in ranged if m["kind"] == "variable"])
    yield from _line("Fixed variables", [_condition(m) for m in fixed if m["kind"] == "variable"])
    yield from _line("Inequalities", [_condition(m) for m in ranged if m["kind"] == "row"])
    yield from _line("Equations", _names(fixed, "row"))
    yield from _line("Complementarities and sets", _names(members, "disjunction"))


def _change(change: Facts) -> str:
    value = "the fixed value" if change["kind"] == "variable" else "the right-hand side"
    what = value if change["side"] == "value" else f"the {change['side']} bound"
    return f"{what} of {printable(change['name'])} from {change['old']:.10g} to {_number(change['new'])}"


def _repairs(facts: Facts) -> Iterator[str]:
    if repairs := facts["repairs"][:_MOST_REPAIRS]:
        yield f"\n{'Any one of these gives' if len(repairs) > 1 else 'This gives'} the model a feasible point:"
        for repair in repairs:
            yield "  Change " + ",\n    and ".join(map(_change, repair["changes"]))
        if more := len(facts["repairs"]) - len(repairs):
            yield f"  ... and {more} more"
    elif facts["conflict"] and len(facts["conflict"]["members"]) > 1:
        yield "\nNo change of a bound or specification was found that gives a feasible point."


def _sizes(facts: Facts) -> Iterator[str]:
    def sized(items: list[Facts], kind: str) -> list[str]:
        return [f"{item['name']} ({item['size']:.0e})" for item in items if item["kind"] == kind]

    if facts["rounding"]:
        needed = facts["tolerance_needed"]
        remedy = f", or set tolerance={needed:g}" if needed <= 1 else ""
        yield f"\nTerms so large that rounding can break the tolerance; divide each row by its size{remedy}:"
        yield from _line("Rows", sized(facts["rounding"], "row"), _MOST_SIZES)
    if facts["badly_scaled"] or facts["below_tolerance"]:
        yield "\nBadly scaled, with their sizes:"
        yield from _line("Variables", sized(facts["badly_scaled"], "variable"), _MOST_SIZES)
        yield from _line("Rows", sized(facts["badly_scaled"], "row"), _MOST_SIZES)
        yield from _line("Rows too small for the tolerance", sized(facts["below_tolerance"], "row"), _MOST_SIZES)


def describe(facts: Facts) -> str:
    lines = [_HEADLINES[facts["status"]]]
    if not facts["complete"]:
        lines.append("The time ran out, so this is what was known by then.")
    lines += [*_structure(facts), *_failed_block(facts["failed_block"]), *_conflict(facts["conflict"])]
    return "\n".join([*lines, *_line("Could not be evaluated", facts["undefined"]), *_repairs(facts), *_sizes(facts)])
