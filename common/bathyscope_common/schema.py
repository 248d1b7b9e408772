"""Dataclasses from untrusted mappings (TOML, JSON, msgpack), checked against their own annotations."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from difflib import get_close_matches
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes", bytes: "bytes"}
_LARGEST = 2**63 - 1


class Invalid(ValueError):
    """The message names the key, and says what it should hold."""


@dataclass(frozen=True)
class Between:
    low: float
    high: float

    def fault(self, value: float) -> str | None:
        return None if self.low <= value <= self.high else f"from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Matches:
    pattern: str
    words: str

    def fault(self, value: str) -> str | None:
        return None if re.fullmatch(self.pattern, value) else self.words


def build(kind: type[T], values: object, strict: bool = False, where: str = "") -> T:
    """An instance of the dataclass `kind`. Unknown keys are refused if `strict`, and otherwise ignored."""
    if not isinstance(values, Mapping):
        raise _invalid(where, values, "a table of keys and values")
    hints, required = _fields(cast(Any, kind))
    prefix = f"{where}." if where else ""
    for key in values if strict else ():
        if key not in hints:
            close = get_close_matches(key, hints, 1)
            advice = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(hints)}"
            raise Invalid(f"there is no key {prefix}{key:.60}; {advice}")
    for key in required:
        if key not in values:
            raise Invalid(f"{prefix}{key} is missing; add it")
    return kind(**{key: _check(hints[key], values[key], strict, prefix + key) for key in hints if key in values})


@cache
def _fields(kind: Any) -> tuple[dict[str, Any], list[str]]:
    hints = get_type_hints(kind, include_extras=True)
    required = [each.name for each in fields(kind) if each.default is MISSING and each.default_factory is MISSING]
    return {each.name: hints[each.name] for each in fields(kind)}, required


def _check(hint: Any, value: Any, strict: bool, where: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        value = _check(arguments[0], value, strict, where)
        if wanted := arguments[1].fault(value):
            raise _invalid(where, value, wanted)
        return value
    if origin in (Union, UnionType):
        (other,) = set(arguments) - {NoneType}
        return None if value is None else _check(other, value, strict, where)
    if origin is Literal:
        value = value.lower() if isinstance(value, str) else value  # the box says IMX219
        if value not in arguments:
            raise _invalid(where, value, "one of " + ", ".join(f'"{choice}"' for choice in arguments))
        return value
    if origin is tuple:
        return _check_list(arguments, value, strict, where)
    if isinstance(hint, type) and is_dataclass(hint):
        return build(hint, value, strict, where)
    if type(value) not in ((int, float) if hint is float else (hint,)):
        raise _invalid(where, value, _WORDS[hint])
    if hint in (int, float) and not abs(value) <= _LARGEST:
        raise _invalid(where, value, "a finite number of ordinary size")
    return hint(value)


def _check_list(hints: tuple[Any, ...], values: Any, strict: bool, where: str) -> tuple[Any, ...]:
    any_length = hints[-1] is ...
    if not isinstance(values, list | tuple) or not (any_length or len(values) == len(hints)):
        raise _invalid(where, values, "a list" if any_length else f"a list of {len(hints)} values")
    if any_length:
        hints = (hints[0],) * len(values)
    return tuple(_check(hints[n], value, strict, f"{where}[{n + 1}]") for n, value in enumerate(values))


def _invalid(where: str, value: object, wanted: str) -> Invalid:
    if isinstance(value, Mapping):
        shown = "a table"
    elif isinstance(value, list):
        shown = "a list"
    else:
        shown = f"{value!r:.60}"
    return Invalid(f"{where or 'the content'} is {shown}; make it {wanted}")
