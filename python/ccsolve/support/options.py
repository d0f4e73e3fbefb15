"""Typed options: declared once, checked on construction, and readable from text."""

import dataclasses
import math
import numbers
import re
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Self

_WORDS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def option(default: Any, doc: str, *, low: float = 0, high: float = math.inf, choices: tuple[Any, ...] = ()) -> Any:
    """Declare a dataclass field. A number must lie in [low, high]; a string, or each of a tuple's, among `choices`."""
    return dataclasses.field(default=default, metadata={"doc": doc, "low": low, "high": high, "choices": choices})


def unknown(kind: str, name: str, known: Iterable[str], remark: str = "") -> ValueError:
    import difflib

    known = list(known)
    close = difflib.get_close_matches(str(name).lower(), known, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known[:25])}"
    return ValueError(f"unknown {kind} {name!r}; {hint}{remark}")


def parse_number(name: str, text: str) -> float:
    """Read a number as people type it, but never guess what a comma means."""
    cleaned = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.strip().replace("\N{MINUS SIGN}", "-"))
    try:
        return float(cleaned)
    except ValueError:
        hint = " (write a decimal point, and no thousands separator)" if re.search(r"\d[,'\s]\d", text) else ""
        raise ValueError(f"{name} must be a number, not {text!r}{hint}") from None


def _kinds(hint: Any) -> tuple[Any, ...]:
    return (tuple,) if typing.get_origin(hint) is tuple else typing.get_args(hint) or (hint,)


def _from_text(name: str, text: str, kinds: tuple[Any, ...]) -> Any:
    text = text.strip().strip("\"'\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}").strip()
    if type(None) in kinds and text.lower() == "none":
        return None
    if bool in kinds:
        return _WORDS.get(text.lower(), text)
    if int in kinds and text.isdecimal():
        return int(text)
    if tuple in kinds:
        return tuple(word.strip().lower() for word in text.split(",") if word.strip())
    return text.lower() if str in kinds else parse_number(name, text)


def _checked(name: str, value: Any, kinds: tuple[Any, ...], rules: Mapping[str, Any]) -> Any:
    if value is None and type(None) in kinds:
        return None
    if bool in kinds:
        if isinstance(value, str) or value not in (0, 1):
            raise ValueError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    if str in kinds or tuple in kinds:
        words = tuple(value) if tuple in kinds and isinstance(value, tuple | list | set) else (value,)
        for word in words:
            if word not in rules["choices"]:
                raise unknown(f"value of {name}", word, rules["choices"])
        return words if tuple in kinds else value
    if not isinstance(value, numbers.Real) or (int in kinds and not float(value).is_integer()):
        raise ValueError(f"{name} must be {'a whole' if int in kinds else 'a'} number, not {value!r}")
    if not rules["low"] <= float(value) <= rules["high"]:
        limit = (
            f"at least {rules['low']:g}" if rules["high"] == math.inf else f"from {rules['low']:g} to {rules['high']:g}"
        )
        raise ValueError(f"{name} must be {limit}, not {value!r}")
    return math.floor(value) if int in kinds else float(value)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is not field.default:
                object.__setattr__(self, field.name, _checked(field.name, value, _kinds(field.type), field.metadata))

    @classmethod
    def _parse(cls, values: Mapping[str, Any]) -> Self:
        """Make the options from a mapping whose values may be text."""
        hints = {field.name: field.type for field in dataclasses.fields(cls)}
        for name in values.keys() - hints.keys():
            raise unknown("option", name, hints)
        return cls(
            **{
                name: _from_text(name, value, _kinds(hints[name])) if isinstance(value, str) else value
                for name, value in values.items()
            }
        )
