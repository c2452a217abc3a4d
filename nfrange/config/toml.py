"""Reading a TOML file into a model, with every fault named by its file, key and remedy."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nfrange.errors import InputError
from nfrange.formats.text.files import read_text

Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "bool_type": "true or false, without quotes",
    "dict_type": "a table",
    "float_type": "a number, without quotes or unit",
    "int_type": "a whole number, without quotes",
    "list_type": "a list in square brackets",
    "model_type": "a table",
    "string_type": "text in quotes",
    "tuple_type": "a list in square brackets",
}


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text and its tables."""
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if any(quote in text for quote in "“”„"):
            remedy = 'Use straight quotes ("), not curly ones'
        elif "\\" in text:
            remedy = "Write a Windows path with / or in single quotes"
        else:
            remedy = 'Write each line as key = value, a quantity in quotes: step = "12 mm"'
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None


def validate(
    model: type[Model], tables: Mapping[str, Any], path: Path, files: dict[str, Path] | None = None
) -> Model:
    """The model of a file's tables. The other files that it names are added to `files`."""
    context = {"folder": path.parent, "files": {} if files is None else files}
    try:
        return model.model_validate(tables, context=context)
    except ValidationError as error:
        faults = error.errors()
        # An item that was refused also leaves its list too short, which is no second fault.
        parents = {fault["loc"][:-1] for fault in faults}
        raise InputError(
            *(
                f"{path}: {_key(fault['loc'])}{_explain(fault, model)}"
                for fault in faults
                if fault["type"] != "too_short" or fault["loc"] not in parents
            )
        ) from None


def _key(location: tuple[int | str, ...]) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{''.join(parts).lstrip('.')}: " if location else ""


def _explain(fault: Mapping[str, Any], model: type[BaseModel]) -> str:
    kind, location = fault["type"], fault["loc"]
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind == "missing":
        return "is missing. Add it; `nfrange init` writes commented examples"
    if kind == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        if close := difflib.get_close_matches(str(location[-1]).lower(), known, n=1):
            return f"unknown key. Did you mean {close[0]}?"
        return "unknown key. Remove it" + (f", or use one of: {', '.join(known)}" if known else "")
    given = repr(fault["input"])[:60]
    if kind in _EXPECTED:
        return f"{given} is of the wrong kind. Write {_EXPECTED[kind]}"
    return f"{given} is not allowed. " + str(fault["msg"]).replace("Input should", "It must")


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if not location:
        return list(fields)
    if location[0] not in fields:  # a name or an index within a collection of these
        return _keys_at(model, location[1:])
    inner = next(_models_in(fields[str(location[0])].annotation), None)
    return _keys_at(inner, location[1:]) if inner else []


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
