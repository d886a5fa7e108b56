"""Which estimators to run, and with what settings, from the command line and a settings file.

    ekf,ukf:track_r0=true,tight=ekf:r=1e-5:q=1e-9,my.module:Class,mine=filters.py:Class:gain=2,all

In a file, each table is named after a method or a label, and a table with `method` makes a new label.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from estimators import networks, plugins
from estimators.errors import EstimatorError
from estimators.registry import DEFAULT_METHOD, METHODS, Spec, available, did_you_mean, resolved

MAX_ESTIMATORS = 100
_LABEL = re.compile(r"\w[\w.+-]{0,39}")
_SETTINGS = re.compile(r":(?=\s*\w+\s*=)")
_RESERVED = ("all", "reference")

Tables = dict[str, dict[str, Any]]


def parse_specs(
    text: str | None,
    *,
    has_model: bool,
    network_kinds: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    source: str = "the settings",
) -> list[Spec]:
    """Checked specs. `settings` is the document of a settings file, which `text` overrides.

    Without `text`: `coulomb`, `ekf` and `robust` if there is a model, each network's methods, and the file's
    own labels.
    """
    tables = _tables(settings or {}, source)
    own = [label for label, table in tables.items() if "method" in table]
    everything = list(dict.fromkeys([*available(has_model, network_kinds), *own]))
    if text is None:
        usual = ("coulomb", "ekf", DEFAULT_METHOD, *networks.METHODS, *own)
        asked = [Spec(name, name) for name in everything if name in usual]
    else:
        asked = _with_all_expanded(_items(text), everything)
    if not 0 < len(asked) <= MAX_ESTIMATORS:
        raise EstimatorError(f"give from 1 to {MAX_ESTIMATORS} estimators, not {len(asked)}")
    _check_tables(tables, asked, source)
    specs = [resolved(_with_tables(spec, tables)) for spec in asked]
    _check_labels(specs)
    for spec in specs:
        if spec.method in METHODS and spec.method not in available(has_model, network_kinds):
            raise EstimatorError(f"{spec.label} needs {_requirement(spec.method)}")
    return specs


def _requirement(method: str) -> str:
    if kind := networks.METHODS.get(method):
        return f"a network: give --network FILE, which `cellbench train {kind}` writes"
    return "a cell model: give --model FILE, which `cellbench fit` writes"


def _items(text: str) -> list[Spec]:
    items: list[str] = []
    for item in filter(None, map(str.strip, text.split(","))):
        value = item.partition(":")[0].partition("=")[2]
        if items and not isinstance(_value(value), str):  # ekf:r=1e-5,q=1e-9
            items[-1] += f":{item}"
        else:
            items.append(item)
    return [_item(item) for item in items]


def _item(item: str) -> Spec:
    head, *assignments = _SETTINGS.split(item)
    label, _, method = (part.strip() for part in head.rpartition("="))
    if method.lower() in (*METHODS, "all"):
        method = method.lower()
    elif (name := method.partition(":")[0]) in METHODS:
        raise EstimatorError(f"cannot read {item!r}: write settings as {name}:name=value:name=value")
    values = (assignment.partition("=") for assignment in assignments)
    settings = {name.strip(): _value(value) for name, _, value in values}
    return Spec(label or method.rpartition(":")[2], method, settings)


def _value(text: str) -> Any:
    text = text.strip()
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _with_all_expanded(items: Sequence[Spec], everything: Sequence[str]) -> list[Spec]:
    """A method that is also named beside `all` runs once, as named."""
    named = {item.label for item in items}
    specs = []
    for item in items:
        if item.method != "all":
            specs.append(item)
        elif item != Spec("all", "all"):
            raise EstimatorError("`all` takes no label or settings; name the methods to change beside it")
        else:
            specs += [Spec(name, name) for name in everything if name not in named]
    return specs


def _tables(document: Mapping[str, Any], source: str) -> Tables:
    tables = {}
    for name, table in document.items():
        if not isinstance(table, Mapping):
            raise EstimatorError(f"{source}: put {name} in a table named after its estimator, such as [ekf]")
        values = {key.lower() if key.lower() == "method" else key: value for key, value in table.items()}
        if not isinstance(method := values.get("method", ""), str):
            raise EstimatorError(f'{source}: method in [{name}] must be text, such as "ekf"')
        if method.lower() in METHODS:
            values["method"] = method.lower()
        tables[name.lower() if name.lower() in METHODS else name] = values
    return tables


def _check_tables(tables: Tables, asked: Sequence[Spec], source: str) -> None:
    """A mistake in the file is reported even if that estimator is not run this time."""
    methods = {spec.label: spec.method for spec in asked if spec.label != spec.method}
    for name, table in tables.items():
        method = table.get("method", methods.get(name, name))
        if method not in METHODS and method not in tables.keys() - {name} and not plugins.find(method):
            hint = did_you_mean(method, METHODS)
            raise EstimatorError(f"{source}: [{name}] is neither an estimator{hint} nor a label of one")
        try:
            resolved(_with_tables(Spec(name, method), tables))
        except EstimatorError as error:
            raise EstimatorError(f"{source}: {error}") from None


def _with_tables(spec: Spec, tables: Tables) -> Spec:
    """Settings come from the method's table, then the label's, then the command line."""
    method = tables.get(spec.method, {}).get("method", spec.method)
    layers = [*(tables.get(name, {}) for name in (method, spec.method, spec.label)), spec.settings]
    settings = {key.lower() if method in METHODS else key: each[key] for each in layers for key in each}
    settings.pop("method", None)
    return Spec(spec.label, method, settings)


def _check_labels(specs: Sequence[Spec]) -> None:
    seen = set()
    for spec in specs:
        label = spec.label.lower()
        if not _LABEL.fullmatch(label) or label in _RESERVED:
            raise EstimatorError(
                f"{spec.label[:80]!r} cannot be a label: use up to 40 letters, digits and . _ + -, "
                f"and not {' or '.join(_RESERVED)}"
            )
        if label in METHODS and label != spec.method:
            raise EstimatorError(f"the label {spec.label} is the name of another method; choose another")
        if label in seen:
            raise EstimatorError(f"{spec.label} is given twice; label one, as in second={spec.method}")
        seen.add(label)
