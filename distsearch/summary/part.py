"""How a part of a summary is written as JSON, and read from it.

An attribute is a key. One whose default is None is left out while it is None, and any other is always written.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from types import UnionType
from typing import Any, Self, dataclass_transform, get_args, get_origin, get_type_hints

Json = dict[str, Any]


def flat(**options: Any) -> Any:
    """Marks a part whose keys stand among its parent's. It is there if its first key is."""
    return field(metadata={"flat": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field, flat))
class Part:
    """Every subclass is a frozen dataclass, whose attributes are given by name."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    def to_json(self) -> Json:
        data: Json = {}
        for each in fields(self):  # type: ignore[arg-type]
            value = getattr(self, each.name)
            if value is not None or each.default is not None:
                data |= _written(value) if each.metadata else {each.name: _written(value)}
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """A missing key is read as None. Unknown keys are passed over, since a later release may have added them."""
        values = {}
        for each in fields(cls):  # type: ignore[arg-type]
            kind = _without_none(_hints(cls)[each.name])
            if each.metadata:
                values[each.name] = kind.from_json(data) if fields(kind)[0].name in data else None
            else:
                values[each.name] = _read(kind, data.get(each.name))
        return cls(**values)


_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def _without_none(kind: Any) -> Any:
    return get_args(kind)[0] if get_origin(kind) is UnionType else kind


def _written(value: Any) -> Any:
    if isinstance(value, Part):
        return value.to_json()
    if isinstance(value, dict):
        return {key: _written(item) for key, item in value.items()}
    return [_written(item) for item in value] if isinstance(value, list) else value


def _read(kind: Any, value: Any) -> Any:
    if isinstance(value, list) and get_origin(kind) is list:
        return [_read(_without_none(get_args(kind)[0]), item) for item in value]
    if isinstance(value, dict) and get_origin(kind) is dict:
        return {key: _read(_without_none(get_args(kind)[1]), item) for key, item in value.items()}
    return kind.from_json(value) if isinstance(value, dict) and hasattr(kind, "from_json") else value
