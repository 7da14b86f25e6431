"""Scenario files: reading them, and writing one that repeats a run."""

import dataclasses
import json
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim import models
from jaxsim.engine.checks.review import reviewed
from jaxsim.engine.declarations import interventions, naming
from jaxsim.engine.declarations.interventions import Intervention
from jaxsim.engine.declarations.parameters import Option, Parameter
from jaxsim.engine.errors import InputError, unknown
from jaxsim.engine.model import Model
from jaxsim.engine.scenario import LIMITS, SETTINGS, Scenario
from jaxsim.io import earlier_defaults, parts, priors
from jaxsim.io.text import PathLike, decode, read_bytes
from jaxsim.io.versions import FORMAT_VERSION, check_version

MOST_MEGABYTES = 2
MOST_INTERVENTIONS = 200
_KEYS = ("format_version", "model", *SETTINGS, "parts", "parameters", "priors", "interventions")
_NOT_OF_THE_RUN = ("present_year", "caveat")
_INTERVENTION_KEYS = ("start", "end", "ramp", "ages", "group", "set", "scale")

Source = Model | Scenario | PathLike


def shipped() -> dict[str, str]:
    """The text of each scenario that ships with jaxsim. Its first line describes it."""
    files = sorted((resources.files("jaxsim") / "scenarios").iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in files if f.name.endswith(".toml")}


def shipped_table(source: Any, kind: str) -> Any:
    """The "targets", "held-out" or "draws" of the shipped scenario with this name, or else `source`."""
    if isinstance(source, str) and source in shipped() and not Path(source).is_file():
        path = Path(str(resources.files("jaxsim") / "scenarios" / f"{source}.{kind}.csv"))
        return path if path.is_file() else source
    return source


def load(source: PathLike, *, model: Model | None = None) -> Scenario:
    """A scenario from a TOML file, or by the name of a model or of a shipped scenario.

    A file saved from a model of your own needs that `model` too, as files hold no code.
    """
    if isinstance(source, str) and source in models.MODELS:
        return Scenario.of(model or models.model(source))
    path, named = Path(source), shipped()
    if isinstance(source, str) and source in named:
        text = named[source]
    elif isinstance(source, str) and re.fullmatch(r"[\w-]*", source) and not path.is_file():
        raise unknown("model, scenario or file", source, [*models.MODELS, *named])
    else:
        text = decode(read_bytes(path, MOST_MEGABYTES), path)
    try:
        return from_content(tomllib.loads(text), model)
    except tomllib.TOMLDecodeError as error:
        hint = " Use straight quotes." if re.search("[“”‘’]", text) else ""
        hint += " Write decimals with a point." if re.search(r"=\s*-?\d+,\d", text) else ""
        raise InputError(f"{source} is not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a scenario.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def gather(source: Source, **settings: Any) -> Scenario:
    """The scenario for whatever a public function was given."""
    return Scenario.of(load(source) if isinstance(source, str | Path) else source, **settings)  # type: ignore[arg-type]


def resolve(source: Source, **settings: Any) -> Scenario:
    """As `gather`, reviewed and ready to run."""
    return reviewed(gather(source, **settings))


def from_content(content: Mapping[str, Any], model: Model | None = None) -> Scenario:
    check_version(content.get("format_version", FORMAT_VERSION), "This scenario")
    for key in [each for each in content if each not in _KEYS]:
        is_parameter = isinstance(content[key], dict) or "." in key
        if is_parameter and not re.match("param|interv|part$|prior", key.lower()):
            raise InputError(f"'{key}' is not a setting. Parameters go below a line [parameters].")
        raise unknown("setting", key, _KEYS)
    base = _base(content, model)
    added = parts.add(
        base.model, _flatten(content.get("parts", {}), "parts"), _shipped_model, model is not None
    )
    values = _flatten(content.get("parameters", {}), "parameters")
    for key in values.keys() & set(_KEYS) - added.model.parameters().keys():
        raise InputError(f"{key} is a setting: move it above the line [parameters].")
    for name in values.keys() & added.values.keys():
        raise InputError(f"{name} is given twice: in [parts], and in [parameters].")
    late = {name: values.pop(name) for name in list(values) if name.startswith("interventions.")}
    # A pattern in a part's own table stays within that part, and beats those of [parameters].
    values = naming.expand(added.model.parameters(), values | added.values)
    model = added.model.set(values)
    if missing := [name for name in added.required if name not in values]:
        raise InputError(f"{missing[0]} has no default, so it needs a value.")
    listed = content.get("interventions", [])
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InputError("Start each intervention with a line [[interventions]], in double brackets.")
    if len(listed) > MOST_INTERVENTIONS:
        raise InputError(f"It has {len(listed)} interventions. The limit is {MOST_INTERVENTIONS}.")
    for number, fields in enumerate(listed, len(model.interventions)):
        for key in fields.keys() - set(_INTERVENTION_KEYS):
            raise unknown(f"field of interventions.{number}", key, _INTERVENTION_KEYS)
        if "start" not in fields:
            raise InputError(f"interventions.{number} needs a start: years after the burn-in, or a date.")
        changes = {kind: _flatten(fields.get(kind, {}), kind) for kind in ("set", "scale")}
        model = interventions.add(model, **fields | changes)
    outputs = content.get("outputs")
    if outputs is not None and not (isinstance(outputs, list) and all(isinstance(o, str) for o in outputs)):
        raise InputError("outputs must be a list of names in quotes.")
    inherited = (*LIMITS, "outputs", "real_population", *_NOT_OF_THE_RUN)
    settings = {key: content.get(key, getattr(base, key)) for key in inherited}
    scenario = Scenario.of(
        model.set(late), step_days=content.get("step_days"), ages=content.get("ages"), **settings
    )
    own = priors.checked(_flatten(content.get("priors", {}), "priors"), scenario.model)
    return dataclasses.replace(scenario, priors={**base.priors, **own})


def _base(content: Mapping[str, Any], model: Model | None) -> Scenario:
    """What the file builds on: a model, or a shipped scenario. A user's `model` stands in for its model."""
    name, old = content.get("model"), str(content.get("format_version")) == "1"
    if isinstance(name, str) and name not in models.MODELS and (text := shipped().get(name)):
        base = from_content(tomllib.loads(text), model)
        if old and earlier_defaults.implied(base.model.name):
            raise InputError(
                f"Version 1 had other defaults, and no files that build on a scenario such as {name}. Remove "
                f'the line format_version for the new, or write model = "{base.model.name}" for the old.'
            )
        return base
    own = model is not None
    if model is None:
        if name is None:
            raise InputError(
                f"It names no model. Add a line such as model = {_toml(next(iter(models.MODELS)))}."
            )
        if ":" in str(name):
            raise InputError(f"It is for your own model, {name}. Use jaxsim.load(path, model=...).")
        model = _shipped_model(name)
    if old:
        model = earlier_defaults.restored(model, own)
    return Scenario.of(model)


def _shipped_model(name: Any) -> Model:
    if isinstance(name, str) and name in models.MODELS:
        return models.model(name)
    if name not in (names := list(shipped())):
        raise unknown("model or shipped scenario", name, [*models.MODELS, *names])
    return load(name).model


def _flatten(table: Any, label: str, prefix: str = "") -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f'{label} must be a table, such as {{ "name" = 1 }}.')
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = (
            _flatten(value, label, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
        for name in inner.keys() & flat.keys():
            raise InputError(f"{name} is given twice.")
        flat |= inner
    return flat


def plain(declared: Parameter | Option) -> Any:
    return np.asarray(declared.value).tolist()


def content_of(scenario: Scenario) -> dict[str, Any]:
    """Everything that fixes the results, as plain data."""
    model = scenario.model
    grown = parts.described(model)
    name = model.name if grown else f"{type(model).__module__}:{type(model).__qualname__}"
    content = {"format_version": FORMAT_VERSION, "model": name} | {k: getattr(scenario, k) for k in LIMITS}
    if model.step_is_adjustable:
        content["step_days"] = scenario.step_days
    if scenario.outputs is not None:
        content["outputs"] = list(scenario.outputs)
    if scenario.ages:
        content["ages"] = list(scenario.ages)
    if scenario.real_population is not None:
        content["real_population"] = scenario.real_population
    if grown and grown[1]:
        content["parts"] = grown[1]
    declared = model.parameters().items()
    content["parameters"] = {k: plain(each) for k, each in declared if not k.startswith("interventions.")}
    return content | {"interventions": [_fields(each) for each in model.interventions]}


def _fields(intervention: Intervention) -> dict[str, Any]:
    numbers = {key: getattr(intervention, key) for key in ("start", "end", "ramp", "ages")}
    fields = {key: plain(each) for key, each in numbers.items() if each is not None}
    fields |= {key: date.isoformat() for key, date in intervention.dates}
    if intervention.group is not None:
        fields["group"] = intervention.group
    for kind, name, size in intervention.changes():
        fields.setdefault(kind, {})[name] = plain(size)
    return fields


def first_difference(saved: Any, given: Any, name: str = "") -> str:
    """Words for the first place where two contents differ, or nothing."""
    if isinstance(saved, dict) and isinstance(given, dict):
        found = (first_difference(saved.get(key), given.get(key), key) for key in saved | given)
        return next(filter(None, found), "")
    if saved == given:
        return ""
    there, here = ("not set" if each is None else str(each) for each in (saved, given))
    return f"{name} is {there} there and {here} here" if len(there + here) < 200 else f"they differ in {name}"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else repr(value)


def valid_text(declared: Parameter | Option) -> str:
    return str(declared.valid) if isinstance(declared, Parameter) else ", ".join(map(_toml, declared.choices))


def to_toml(scenario: Scenario) -> str:
    """A commented scenario file with every setting and parameter."""
    content, declared = content_of(scenario), scenario.model.parameters()
    added, values, listed = content.pop("parts", {}), content.pop("parameters"), content.pop("interventions")
    lines = [f"# {line}" for line in f"{scenario.model.description}\n{scenario.note}".splitlines()]
    content |= {key: each for key in _NOT_OF_THE_RUN if (each := getattr(scenario, key)) is not None}
    lines += [f"{key} = {_toml(value)}" for key, value in content.items()]
    lines += ["", "[parts]", *(f"{_toml(name)} = {_toml(each)}" for name, each in added.items())] * bool(
        added
    )
    lines += ["", "[parameters]"]
    for name, value in values.items():
        each = declared[name]
        unit = f"{each.unit}; " if isinstance(each, Parameter) else ""
        lines.append(" ".join(f"# {each.meaning} ({unit}{valid_text(each)}). Default: {each.source}".split()))
        lines.append(f"{_toml(name)} = {_toml(value)}")
    if scenario.priors:
        lines += ["", "[priors]", *(f"{_toml(k)} = {_toml(list(v))}" for k, v in scenario.priors.items())]
    for fields in listed:
        lines += ["", "[[interventions]]", *(f"{key} = {_toml(value)}" for key, value in fields.items())]
    return "\n".join(lines) + "\n"
