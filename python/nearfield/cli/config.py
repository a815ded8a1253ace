"""The flag --config: any other flags, from a TOML file."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import NearfieldError, flag_of

_MOST_BYTES = 1 << 20


class UsageError(NearfieldError):
    """A mistake in the flags, wherever they were given."""


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        metavar="FILE",
        help='read more flags from this TOML file, which has lines such as spacing = "17cm". '
        "A flag on the command line overrides the file",
    )


def expanded(
    words: Sequence[str],
    command: str,
    commands: Collection[str],
    parser_of: Callable[[str], argparse.ArgumentParser],
) -> list[str]:
    """The command line, with the flags of its --config that it does not give itself.

    A key at the top is for every command that has it. A table is for the command of its name.
    """
    end = words.index("--") if "--" in words else len(words)
    flags = [word.partition("=")[0] for word in words[:end]]
    if flags.count("--config") > 1:
        raise UsageError("--config is given twice: put the settings in one file")
    if "--config" not in flags or flags[-1:] == ["--config"] == words[end - 1 : end]:
        return list(words)
    at = flags.index("--config")
    name = words[at].partition("=")[2] if "=" in words[at] else words[at + 1]
    document, parser = _read(name), parser_of(command)
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    if strange := tables.keys() - commands:
        raise UsageError(
            f"{name} has a table [{min(strange)}], but there is no such command: name each table "
            "after a command"
        )
    own, chosen = tables.get(command, {}), dict[argparse.Action, tuple[str, Any]]()
    for key, value in [*((k, v) for k, v in document.items() if k not in tables), *own.items()]:
        if action := _action(parser, key):
            chosen = {
                a: each
                for a, each in chosen.items()
                if not (key in own and a in _rivals(parser, action))
            }
            chosen[action] = key, value
        elif key in own or not any(_action(parser_of(other), key) for other in commands):
            raise UsageError(f"{name} sets {key}, which is not a flag: see '{parser.prog} --help'")
    typed = {action for action in parser._actions if set(action.option_strings) & set(flags)}
    added = [
        word
        for action, (key, value) in chosen.items()
        if not typed & _rivals(parser, action)
        for word in _words(action, value, f"{key} in {name}")
    ]
    return [*words[:end], *added, *words[end:]]


def check_kept(args: argparse.Namespace) -> None:
    """Not even --force replaces the file."""
    output = Path(getattr(args, "output", None) or "")
    if args.config and output.is_file() and output.samefile(os.path.expanduser(args.config)):
        raise UsageError(f"{output} holds the settings: give --output another name")


def _read(name: str) -> Mapping[str, Any]:
    import tomllib

    from ..io.text import decoded

    with open(path := os.path.expanduser(name), "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise UsageError(f"{path} is too large for settings: name a TOML file")
    text = re.sub(r"\r\n?", "\n", decoded(content)).replace("\u00a0", " ")
    if "\ufffd" in re.sub(r"(?m)^\s*#.*", "", text):
        raise UsageError(f"{path} is not in Unicode: save it as UTF-8")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f'{path} is not TOML ({error}): write lines such as frequency = "868M", with quotes'
        ) from None


def _action(parser: argparse.ArgumentParser, key: str) -> argparse.Action | None:
    """A key is a flag's name, or that of the library's argument, which ends in its unit."""
    name = key.lower().replace("_", "-")
    wanted = {f"--{name}", flag_of(name)} - {"--config", "--help"}
    return next((action for action in parser._actions if wanted & set(action.option_strings)), None)


def _rivals(parser: argparse.ArgumentParser, action: argparse.Action) -> set[argparse.Action]:
    """It, and the flags that may not be given with it."""
    groups = (group._group_actions for group in parser._mutually_exclusive_groups)
    return {action, *(other for group in groups if action in group for other in group)}


def _words(action: argparse.Action, value: Any, label: str) -> Iterator[str]:
    flag = max(action.option_strings, key=len)
    if isinstance(value, bool) and action.nargs == "?":
        yield from [flag] * value
        return
    if isinstance(value, bool) != (action.nargs == 0):
        wanted = "true or false" if action.nargs == 0 else "a value, not true or false"
        raise UsageError(f"{label} must be {wanted}")
    if action.nargs == 0:
        yield from [flag] * value
        return
    several = action.nargs in ("+", "*")
    listed = isinstance(value, list) and (not several or all(isinstance(v, list) for v in value))
    for each in value if listed and isinstance(action, argparse._AppendAction) else [value]:
        items = [str(item) for item in (each if isinstance(each, list) else [each])]
        if any("\0" in item for item in items):
            raise UsageError(f"{label} holds a null character: take it out")
        items = list(map(os.path.expanduser, items))  # As a shell would have.
        if several:
            yield from (flag, *items)
        else:
            yield f"{flag}={(':' if flag == '--range' else ',').join(items)}"
