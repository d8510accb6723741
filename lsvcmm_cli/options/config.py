"""Settings from a TOML file. Keys are the flags' names, at the top level or under any of their groups' headings."""

import os
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from lsvcmm_cli.errors import UsageError, suggestion
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.options.settings import Settings, checked, option_named

_GROUPS = list(dict.fromkeys(option.metadata["group"] for option in fields(Settings)))


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The checked values, by the names of the fields of Settings."""
    path = to.argument("config", path, to.text)
    try:
        raw = Path(path).read_bytes()
        document = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        values = {}
        for key, value in _entries(document):
            option = option_named(key)
            if option.name in values:
                raise UsageError(f"{key!r} is set twice. Keep one.")
            values[option.name] = checked(option, value)
    except OSError as error:
        raise UsageError(f"Cannot read the config {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise UsageError(
            f'{path} is not valid TOML: {error}. Save it as UTF-8, with lines like key = "text".'
        ) from None
    except UsageError as error:
        raise UsageError(f"In {path}: {error}") from None
    return values


def _entries(document: dict[str, Any]) -> list[tuple[str, Any]]:
    keys = [option.name for option in fields(Settings)]
    entries: list[tuple[str, Any]] = []
    for key, value in document.items():
        if isinstance(value, dict) and key not in _GROUPS and key.replace("-", "_") not in keys:
            raise UsageError(f"There is no section [{key}]. {suggestion(key, _GROUPS + keys)}")
        entries += list(value.items()) if isinstance(value, dict) and key in _GROUPS else [(key, value)]
    return entries


def settings_from(config: str | os.PathLike[str] | None, overrides: dict[str, Any]) -> Settings:
    """The defaults, under the config, under the overrides."""
    given = {option_named(key).name: value for key, value in overrides.items()}
    settings = Settings(**({} if config is None else read_config(config)) | given)
    if not (settings.formula.strip() or settings.screen):
        raise UsageError("--formula is required, as a flag or in the config. For example: --formula '~ genotype'.")
    return settings
