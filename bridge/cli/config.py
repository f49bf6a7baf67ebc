"""Reads carve.toml. A key is a flag without its dashes, and gives that flag's default, so the command line wins."""

from __future__ import annotations

import difflib
import os
import shlex
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from bridge.errors import BridgeError
from bridge.workspace.toml import read_toml

# The flags that go before the command.
_PATHS = {
    "workspace": ("folder", ".carve"),
    "suppressions": ("file", "fuzz/suppressions.toml"),
    "checks": ("folder", "fuzz/checks"),
}
# A key outside any table goes to each of these that has such a flag.
_SHARING = ("record", "fuzz", "emit")
# A file that came with a checkout must not lift the sandbox, replace the user's edits, or change what scripts parse.
_ONLY_FLAGS = ("no-sandbox", "force", "json")


def read_defaults(path: Path, commands: Iterable[str], load: Callable[[str], click.Command]) -> dict[str, Any]:
    """Returns a default map for click. The whole file is checked, whichever command runs."""
    settings, names = _as_typed(read_toml(path)), list(commands)
    defaults: dict[str, Any] = {name: {} for name in names}
    for key in _PATHS.keys() & settings.keys():
        if not isinstance(name := settings.pop(key), str) or not name or "\0" in name:
            kind, example = _PATHS[key]
            raise BridgeError(f"{path}: {key} must be a {kind}'s name", f'For example: {key} = "{example}"')
        defaults[key] = os.path.expanduser(name)
    tables = {name: settings.pop(name) for name in names if isinstance(settings.get(name), dict)}
    shared = {name: _parameters(load(name)) for name in _SHARING} if settings else {}
    for key, value in settings.items():
        takers = {name: known[_dashed(key)] for name, known in shared.items() if _dashed(key) in known}
        if not takers:
            if home := next((name for name in names if _dashed(key) in _parameters(load(name))), None):
                raise BridgeError(f"{path}: {key} is a setting of `{home}`", f"Put it under a line [{home}].")
            raise _unknown(path, key, [*_PATHS, *names, *(key for known in shared.values() for key in known)])
        for name, parameter in takers.items():
            defaults[name][parameter.name] = _checked(f"{path}: {key}", parameter, value)
    for name, table in tables.items():
        known = _parameters(load(name))
        for key, value in table.items():
            if not (found := known.get(_dashed(key))):
                raise _unknown(path, key, known, f" in [{name}]")
            defaults[name][found.name] = _checked(f"{path}: {name}.{key}", found, value)
    return defaults


def _as_typed(value: Any) -> Any:
    """The file is in UTF-8, and its text stands for those bytes in any locale, as a flag's does."""
    if isinstance(value, dict):
        return {key: _as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_typed, value))
    return os.fsdecode(value.encode()) if isinstance(value, str) else value


def _at_home(parameter: click.Parameter, item: object) -> object:
    """As a shell would have it."""
    if isinstance(item, list):
        return [_at_home(parameter, part) for part in item]
    is_word = isinstance(item, str) and (item.startswith("~/") or parameter.type.name != "text")
    return os.path.expanduser(str(item)) if is_word else item


def _dashed(key: str) -> str:
    return key.replace("_", "-")


def _parameters(command: click.Command) -> dict[str, click.Parameter]:
    """By key. Of the arguments, only the program is a setting."""
    keyed = {max(parameter.opts, key=len).lstrip("-"): parameter for parameter in command.params}
    return {
        key: parameter
        for key, parameter in keyed.items()
        if key not in _ONLY_FLAGS and (isinstance(parameter, click.Option) or key == "program")
    }


def _unknown(path: Path, key: str, known: Iterable[str], where: str = "") -> BridgeError:
    if _dashed(key) in _ONLY_FLAGS:
        return BridgeError(f"{path}: {key} cannot be set in a file", f"Give --{_dashed(key)} on the command line.")
    choices = sorted(set(known))
    if key in choices:
        return BridgeError(f"{path}: {key} names a command", f"Write [{key}] on a line, with its settings below.")
    if key in _PATHS:
        return BridgeError(f"{path}: {key} cannot be set{where}", "Move it above the first table.")
    near = difflib.get_close_matches(_dashed(key).lower().lstrip("-"), choices, n=1)
    advice = f"Did you mean {near[0]}?" if near else f"The keys are: {', '.join(choices) or 'none'}"
    return BridgeError(f"{path}: unknown key {key}{where}", advice)


def _checked(place: str, parameter: click.Parameter, value: object) -> object:
    """Click alone would take `jobs = true` for 1, and blame a flag that the user has not given."""
    if parameter.name == "program" and isinstance(value, str):
        try:
            value = shlex.split(value)
        except ValueError as error:
            raise BridgeError(f"{place}: {error}", 'Write it as a list: program = ["./prog", "@@"]') from error
    if parameter.name == "env" and isinstance(value, Mapping) and all(type(v) in (str, int) for v in value.values()):
        value = [f"{name}={setting}" for name, setting in value.items()]
    value = _at_home(parameter, value)
    is_list = parameter.multiple or parameter.nargs == -1
    items = value if is_list and isinstance(value, list) else [value]
    kinds, expected = _expectation(parameter)
    for item in items:
        if type(item) not in kinds or not _is_sound(item):
            raise BridgeError(f"{place} cannot be {item!r}", f"It takes {expected}{', or a list of them' * is_list}.")
        try:
            parameter.type.convert(item, parameter, None)
        except click.BadParameter as error:
            raise BridgeError(f"{place}: {error.message}", "Change it, or leave it out for the default.") from error
    return items if is_list else value


def _expectation(parameter: click.Parameter) -> tuple[tuple[type, ...], str]:
    if isinstance(parameter.type, click.types.BoolParamType):
        return (bool,), "true or false, with no quotes"
    if isinstance(parameter.type, click.types.IntParamType):
        return (int,), "a whole number, with no quotes"
    if isinstance(parameter.type, click.types.FloatParamType):
        return (int, float), "a number, with no quotes"
    if parameter.nargs > 1:
        return (list,), f"a list of {parameter.nargs} strings"
    return (str,), "a string in quotes"


def _is_sound(item: object) -> bool:
    """No flag can hold a NUL, and NaN would pass every range."""
    if isinstance(item, list):
        return all(isinstance(part, str) and _is_sound(part) for part in item)
    return "\0" not in item if isinstance(item, str) else item == item
