"""The user's TOML and JSON files, read as people save them and checked against pydantic models."""

import difflib
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bench.errors import InputError
from db.errors import DataError
from db.text import MEGABYTE, read_text

MAX_TOML_BYTES = MEGABYTE
MAX_JSON_BYTES = 50 * MEGABYTE
MAX_NESTING = 64

_MAX_REPAIRED_LINES = 200
_MAX_PROBLEMS_SHOWN = 8
_TYPOGRAPHY = str.maketrans("“”„‘’‚−–\u00a0\u202f\u3000", "\"\"\"'''--   ", "\u200b\ufeff")
_END_OF_VALUE = r"(?=\s*(?:#|$|\}|,\s*[A-Za-z_]))"
_REPAIRS = (
    (re.compile(r"[;,]+\s*$"), ""),
    # 2,500 is left to fail: it may be two and a half, or two and a half thousand.
    (
        re.compile(rf"(=\s*[-+]?(?![1-9]\d{{0,2}},\d{{3}}\b)\d+),(\d+(?:[eE][-+]?\d+)?){_END_OF_VALUE}"),
        r"\1.\2",
    ),
    (re.compile(rf"(?i)=\s*true{_END_OF_VALUE}"), "= true"),
    (re.compile(rf"(?i)=\s*false{_END_OF_VALUE}"), "= false"),
)
_HINTS = (
    (
        re.compile(r"=\s*[-+]?\d+[,. ']\d{3}\b"),
        "write numbers with a decimal point and no thousands separator",
    ),
    (re.compile(r'"[^"]*\\'), "write a Windows path in single quotes"),
    (re.compile(r"=\s*[-+]?\d[\d.]*\s*[A-Za-z°%]"), "write a number without its unit, or text in quotes"),
    (re.compile(r"=\s*(?!true|false)[A-Za-z/]"), "put text in quotes"),
    (re.compile(r"^[^=\[\]\"']+$"), "write key = value, or start a comment with #"),
)

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML document. Curly quotes, decimal commas and a title are accepted where TOML itself fails."""
    lines = _read(path, MAX_TOML_BYTES).split("\n")
    for number, line in enumerate(lines, 1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(f"{path}, line {number}: the text is in an unknown encoding; save it as UTF-8")
    for _ in range(_MAX_REPAIRED_LINES):
        try:
            return _checked(tomllib.loads("\n".join(lines)), path)
        except RecursionError:
            raise _too_deep(path) from None
        except tomllib.TOMLDecodeError as error:
            _repair(lines, str(error), path)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: a number has too many digits") from error
    raise InputError(f"{path}: more than {_MAX_REPAIRED_LINES} lines are not valid TOML")


def read_json(path: str | Path) -> dict[str, Any]:
    """A JSON document whose top level is an object."""
    text = _read(path, MAX_JSON_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        document = json.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except ValueError as error:
        raise InputError(f"{path}: a number has too many digits") from error
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object, in braces")
    return _checked(document, path)


def validate(model: type[Model], document: Mapping[str, Any], source: str | Path) -> Model:
    """The document as a model. Field names may be in any letter case; the user's own names keep theirs."""
    known: set[str] = set()
    try:
        return model.model_validate(_with_field_names(document, model, known, source))
    except ValidationError as error:
        problems = list(dict.fromkeys(_describe(details, known) for details in error.errors()))
        raise InputError(f"{source}: " + "; ".join(problems[:_MAX_PROBLEMS_SHOWN])) from error


def _read(path: str | Path, max_bytes: int) -> str:
    try:
        return read_text(path, max_bytes)
    except DataError as error:
        raise InputError(str(error)) from error


def _repair(lines: list[str], complaint: str, path: str | Path) -> None:
    """Mends the line that the parser complains of, or raises."""
    place = re.search(r" \(at line (\d+), column \d+\)$", complaint)
    if not place:
        raise InputError(f"{path}: not valid TOML: {complaint}; a quote or a bracket may be left open")
    index = int(place[1]) - 1
    line = lines[index]
    mended = "" if _is_title(lines, index) else line.translate(_TYPOGRAPHY)
    if mended == line:
        for pattern, replacement in _REPAIRS:
            mended = pattern.sub(replacement, mended)
    if mended == line:
        hint = next((f"; {hint}" for pattern, hint in _HINTS if pattern.search(line)), "")
        cause = complaint[: place.start()]
        raise InputError(f"{path}, line {index + 1}: {line.strip()[:80]!r} is not valid TOML: {cause}{hint}")
    lines[index] = mended


def _is_title(lines: list[str], index: int) -> bool:
    """Capitalised words above everything else. A setting that has lost its equals sign is no title."""
    line = lines[index].strip()
    return (
        not any(above.strip() for above in lines[:index])
        and any("=" in below for below in lines[index + 1 :])
        and line[:1].isupper()
        and "=" not in line
        and not re.fullmatch(r"\w+:?\s+([-+\d.,]+|[\"'\[].*)|\w+_\w+\W.*", line)
    )


def _checked(document: dict[str, Any], path: str | Path) -> dict[str, Any]:
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        children = (item for node in level for item in (node.values() if isinstance(node, dict) else node))
        level = [item for item in children if isinstance(item, dict | list)]
    if level:
        raise _too_deep(path)
    return document


def _too_deep(path: str | Path) -> InputError:
    return InputError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels")


def _with_field_names(value: Any, annotation: Any, known: set[str], source: str | Path) -> Any:
    """`value` with the keys that `annotation` takes for fields spelled as those. Adds them to `known`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if not isinstance(value, Mapping | list):
        return value
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return _as_fields(value, annotation, known, source) if isinstance(value, Mapping) else value
    if origin in (dict, Mapping) and isinstance(value, Mapping):
        return {key: _with_field_names(item, arguments[1], known, source) for key, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        return [_with_field_names(item, arguments[0], known, source) for item in value]
    for member in arguments:  # A union, or Annotated.
        value = _with_field_names(value, member, known, source)
    return value


def _as_fields(
    table: Mapping[str, Any], model: type[BaseModel], known: set[str], source: str | Path
) -> dict[str, Any]:
    annotations = {field.alias or name: field.annotation for name, field in model.model_fields.items()}
    known.update(annotations)
    spellings = {name.lower(): name for name in annotations}
    result: dict[str, Any] = {}
    for key, item in table.items():
        folded = key.strip().lower()
        name = key if key in annotations else spellings.get(re.sub(r"[- ]", "_", folded), folded)
        if name in result:
            raise InputError(f"{source}: {name} is given twice, in different spellings")
        result[name] = _with_field_names(item, annotations.get(name), known, source)
    return result


def _describe(details: ErrorDetails, known: set[str]) -> str:
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in details["loc"])
    if details["type"] == "missing":
        return f"{key} is missing"
    if details["type"] == "extra_forbidden":
        near = difflib.get_close_matches(str(details["loc"][-1]), sorted(known), n=1)
        return f"unknown key {key}" + (f" (did you mean {near[0]}?)" if near else "")
    cause = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if details["type"] != "value_error" and isinstance(details["input"], str | int | float):
        cause += f", not {details['input']!r:.60}"
    return f"{key}: {cause}" if key else cause
