"""Reading a TOML file into a model, with every fault named by its file, key and remedy."""

import copy
import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import tomlkit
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
_STRING_OR_COMMENT = re.compile(
    r'''""".*?"""|'{3}.*?'{3}|'[^'\n]*'|#[^\n]*|"((?:[^"\\\n]|\\[^\n])*)"''', re.S
)
_ESCAPE = re.compile(r'\\(?:[btnfr"\\]|u[\da-fA-F]{4}|U[\da-fA-F]{8})')


def read_toml(path: Path, text: str | None = None) -> tuple[str, dict[str, Any]]:
    """Gives the file's text and its tables. A given `text` stands for the file.

    Where a Windows path in double quotes is not valid TOML, its backslashes come back doubled.
    """
    text = (read_text(path) if text is None else text).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):
            mended = _STRING_OR_COMMENT.sub(_with_backslashes_kept, text)
            return mended, tomllib.loads(mended)
        if any(quote in text for quote in "“”„"):
            remedy = 'Use straight quotes ("), not curly ones'
        elif "\\" in text:
            remedy = "Write a Windows path with / or in single quotes"
        else:
            remedy = 'Write each line as key = value, a quantity in quotes: step = "12 mm"'
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None


def _with_backslashes_kept(found: re.Match[str]) -> str:
    is_path = found[1] is not None and "\\" in _ESCAPE.sub("", found[1])
    return found[0].replace("\\", "\\\\") if is_path else found[0]


def with_keys(text: str, changes: Mapping[str, object]) -> str:
    """Sets keys such as "scan.step" to Python values, or removes them for None. Comments stay."""
    document = tomlkit.parse(text)
    for key, value in changes.items():
        if not isinstance(key, str):
            raise InputError(f'{key!r} is not a key. Give its name, such as "scan.distance"')
        *parents, name = key.split(".")
        table: Any = document
        for parent in parents:
            table = table.get(parent, {}) if value is None else table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {parent} is not a table. Give all of {parent} at once")
        if value is None:
            table.pop(name, None)
        else:
            table[name] = _as_toml(key, value)
    return document.as_string()


def _as_toml(key: str, value: object) -> object:
    """A path object starts from the current folder, where a string starts from the file's."""
    if isinstance(value, os.PathLike):
        return Path(value).absolute().as_posix()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _as_toml(f"{key}.{k}", v) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(key, inner) for inner in value]
    if not isinstance(value, str | int | float):
        raise InputError(
            f'{key}: {value!r} cannot stand in a job. Give it as the file would, such as "120 mm"'
        )
    return value


def validate(
    model: type[Model],
    tables: Mapping[str, Any],
    path: Path,
    files: dict[str, Path] | None = None,
    folder: Path | None = None,
) -> Model:
    """Gives the model of a file's tables.

    The other files that it names are added to `files`. They lie beside it, or else in `folder`.
    """
    context = {"folder": folder or path.parent, "files": {} if files is None else files}
    try:
        return model.model_validate(tables, context=context)
    except ValidationError as error:
        faults = error.errors()
        if (respelled := _with_choices_respelled(tables, faults)) is not tables:
            return validate(model, respelled, path, files, folder)
        # An item that was refused also leaves its list too short, which is no second fault.
        parents = {fault["loc"][:-1] for fault in faults}
        raise InputError(
            *(
                f"{path}: {_key(fault['loc'])}{_explain(fault, model)}"
                for fault in faults
                if fault["type"] != "too_short" or fault["loc"] not in parents
            )
        ) from None


def _with_choices_respelled(tables: Mapping[str, Any], faults: list[Any]) -> Mapping[str, Any]:
    """With each word that differs from one of its key's choices in letter case alone put right."""
    changed = tables
    for fault in faults:
        if fault["type"] != "literal_error" or not isinstance(given := fault["input"], str):
            continue
        choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        meant = [choice for choice in choices if choice.casefold() == given.strip().casefold()]
        node: Any = (trial := copy.deepcopy(changed) if len(meant) == 1 else changed)
        for part in fault["loc"] if len(meant) == 1 else ():
            with suppress(LookupError, TypeError):  # A location also names the members of a union.
                if isinstance(node[part], str) and node[part] == given != meant[0]:
                    node[part], changed = meant[0], trial
                node = node[part]
    return changed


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
