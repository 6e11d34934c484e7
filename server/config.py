"""Settings from where users put them: a TOML file, KEY=VALUE words, or Flower's run config."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from airfl.channel.errors import InputError
from airfl.server import values
from airfl.server.settings import FIELDS, Scalar, Settings

# Checked values by key. "auto" takes back a value that an earlier layer gave.
Layer = dict[str, Scalar]

PathLike = str | os.PathLike[str]

AUTO = "auto"

_MAX_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def resolve(*layers: Layer) -> Settings:
    """The settings that the layers give, later ones winning."""
    merged = {key: value for layer in layers for key, value in layer.items()}
    return _validate({key: value for key, value in merged.items() if value != AUTO}, Path.cwd())


def layers_of(config: PathLike | None, settings: Mapping[str, Any] | None) -> list[Layer]:
    """A file's settings, then those that override them."""
    return [layer_from_file(Path(config)) if config else {}, layer_of(settings or {})]


def layer_of(given: Mapping[str, Any], base: Path | None = None) -> Layer:
    """Check values by dotted or nested key. Relative paths start at `base`, or here."""
    typed: dict[str, Any] = {}
    for written, value in _flatten(given):
        if (key := key_for(written)) in typed:
            raise InputError(f"{key} is given twice.")
        typed[key] = value
    automatic = {key for key, value in typed.items() if values.kebab(value) == AUTO}
    checked = _validate(
        {k: v for k, v in typed.items() if k not in automatic}, base or Path.cwd()
    ).scalars()
    return {key: AUTO if key in automatic else checked[key] for key in typed}


def layer_from_words(words: Iterable[str]) -> Layer:
    """From the words of `--set KEY=VALUE`. A later word wins."""
    return {
        key: value for word in words for key, value in layer_of(dict([split_word(word)])).items()
    }


def split_word(word: str) -> tuple[str, str]:
    """KEY=VALUE as its checked key and its text."""
    key, equals, text = values.unquoted(word).partition("=")
    if not equals:
        raise InputError(f'"{word}" must have the form KEY=VALUE, such as rounds=10.')
    return key_for(key), text


def layer_from_file(path: Path) -> Layer:
    """From a TOML file. Its paths are relative to it."""
    path = path.expanduser()
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError("it is larger than 1 MiB, so it is no settings file.")
        return layer_of(_parse(_decode(content)), path.absolute().parent)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def to_toml(scalars: Mapping[str, Scalar]) -> str:
    """Settings as a file with one table a section."""
    tables: dict[str, Any] = {}
    for key, value in scalars.items():
        section, _, name = key.rpartition(".")
        (tables.setdefault(section, {}) if section else tables)[name] = value
    return tomli_w.dumps(tables)


def differences(old: Mapping[str, Scalar], new: Mapping[str, Scalar], ignore: Iterable[str]) -> str:
    """The settings that differ, in words; empty if none does."""
    free = tuple(ignore)
    changed = [key for key in new if old.get(key) != new[key] and not key.startswith(free)]
    return "; ".join(f"{key} was {old.get(key)} and is now {new[key]}" for key in changed)


def key_for(written: str) -> str:
    """The setting that a key as typed means."""
    if key := values.match(written, FIELDS):
        return key
    typed, names = values.kebab(written), [key.rpartition(".")[2] for key in FIELDS]
    # A name without its section, or in the wrong one, is the commonest slip.
    near = [
        key for key, name in zip(FIELDS, names, strict=True) if name == typed.rpartition(".")[2]
    ]
    near = get_close_matches(typed, near if "." not in typed and near else FIELDS, 1, 0.8) or near
    near = (
        near
        or get_close_matches(typed, FIELDS, 1)
        or [list(FIELDS)[names.index(name)] for name in get_close_matches(typed, names, 1)]
    )
    hint = f"Did you mean {' or '.join(near)}?" if near else "`airfl settings` lists them all."
    raise InputError(f'There is no setting "{written.strip()}". {hint}')


def _flatten(given: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _validate(typed: Mapping[str, Any], base: Path) -> Settings:
    def is_unset(key: str) -> bool:
        return FIELDS[key].default is None and values.kebab(typed[key]) in ("none", "")

    try:
        return Settings.model_validate(
            {key: None if is_unset(key) else typed[key] for key in typed}, context=base
        )
    except ValidationError as errors:
        error = errors.errors()[0]
        key, context = str(error["loc"][0]), error.get("ctx", {})
        limits = [
            f"must be {_LIMITS[kind]} {context[kind]:.12g}." for kind in _LIMITS if kind in context
        ]
        reason = context.get("error") or "".join(limits) or error["msg"]
        raise InputError(f"{key} = {values.unquoted(typed[key]) or '(nothing)'} {reason}") from None


def _decode(content: bytes) -> str:
    encoding = next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig"
    )
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return re.sub("\r+\n?", "\n", content.decode(encoding)).rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not UTF-8 or UTF-16 text. Save the file as UTF-8."
        ) from None


def _parse(text: str) -> dict[str, Any]:
    """TOML, in which a line that word processors have prettified is made plain again."""
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"line (\d+)", str(error))
            number = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
            line = lines[number - 1]
            lines[number - 1] = re.sub(r"[^\S\t]|\ufeff|\u200b", " ", line).translate(
                str.maketrans("−–“”‘’", "--\"\"''")
            )
            if lines[number - 1] == line:
                raise InputError(
                    f"line {number} is not valid TOML: {line.strip()[:80]}\n{_advice(line, error)}"
                ) from None


def _advice(line: str, error: Exception) -> str:
    if line.lstrip().startswith("<"):
        return "The file looks like a web page."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, not a comma."
    if "\\" in line:
        return "Put a path with backslashes in single quotes."
    if "overwrite" in str(error) or "twice" in str(error):
        return "It is given twice."
    return 'Write key = value, with names and values that have a unit in quotes: power = "30 dBm".'
