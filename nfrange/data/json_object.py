"""Typed records that are their own JSON."""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any, Self, dataclass_transform, get_args, get_type_hints

from nfrange.data.notice import Notice, as_notices, stored_notices, warned


@dataclass_transform(kw_only_default=True, frozen_default=True)
class JsonObject(dict[str, Any]):
    """A subclass declares its keys as a dataclass does, and each is then a read-only attribute.

    It is a dict, so `record["key"]` and `json.dumps(record)` work, and a stored record keeps
    exactly the keys that it had. The attribute of a key that is absent has its default.
    """

    def __init_subclass__(cls) -> None:
        def attribute(key: str, default: object) -> property:
            return property(lambda record: record.get(key, default))

        for key in inspect.get_annotations(cls):
            setattr(cls, key, attribute(key, vars(cls).get(key)))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Gives the objects within it their types too."""
        kinds = _nested_kinds(cls)
        return cls(
            **{
                key: _typed(value, *kinds[key]) if key in kinds else value
                for key, value in stored.items()
            }
        )

    def replaced(self, **changes: Any) -> Self:
        return type(self)(**{**self, **changes})


class Warned(JsonObject):
    """A record with `warnings`, beside which its JSON has `notices`."""

    def __init__(self, **keys: Any) -> None:
        super().__init__(**keys | warned(keys.get("warnings", ())))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        notices = stored_notices(stored.get("warnings", ()), stored.get("notices"))
        return super().from_json({**stored, "warnings": notices})

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The `warnings`, each with its code."""
        return as_notices(self["warnings"])


@cache
def _nested_kinds(owner: type) -> dict[str, tuple[type[JsonObject], int]]:
    """By key: the kind of record that it holds, and within how many lists or mappings."""

    def search(hint: Any, depth: int) -> tuple[type[JsonObject], int] | None:
        if isinstance(hint, type) and issubclass(hint, JsonObject):
            return hint, depth
        deeper = depth + (type(None) not in get_args(hint))
        return next(filter(None, (search(inner, deeper) for inner in get_args(hint))), None)

    return {key: kind for key, hint in get_type_hints(owner).items() if (kind := search(hint, 0))}


def _typed(value: Any, kind: type[JsonObject], depth: int) -> Any:
    if isinstance(value, list | tuple):
        return [_typed(inner, kind, depth - 1) for inner in value]
    if not isinstance(value, Mapping):
        return value
    if depth:
        return {key: _typed(inner, kind, depth - 1) for key, inner in value.items()}
    return kind.from_json(value)
