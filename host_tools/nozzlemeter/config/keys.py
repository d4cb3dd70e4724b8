"""The TOML names of settings keys. They have no unit suffix, because the value has the unit."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from nozzlefw.schema import INTEGER, LIST, NUMBER, TABLE, SettingsError, path_text

if TYPE_CHECKING:
    from nozzlefw.schema import Path, Rule

# The host computes these; people neither write nor read them.
COMPUTED_KEYS = ("fit",)


def rule_unit(rule: "Rule") -> str:
    """Return the unit of a rule's number, or of the numbers in its list, or "" if there is none."""
    key, kind, _, spec = rule
    while kind == LIST:
        kind, spec = spec[:2]
    if kind == INTEGER and key.endswith("_hz"):
        return "Hz"
    return spec[0] if kind == NUMBER else ""


def is_table_list(kind: str, spec: Any) -> bool:
    return kind == LIST and spec[0] == TABLE


def toml_key(rule: "Rule") -> str:
    key, kind, _, spec = rule
    if is_table_list(kind, spec):
        return key.removesuffix("s")
    unit = rule_unit(rule).removeprefix("std ")
    suffix = "pct" if unit == "%" else unit.lower().replace("/", "")
    return key.removesuffix(f"_{suffix}")


def toml_message(error: SettingsError, names: "Mapping[Path, str]") -> str:
    """Return an error's text in a config's words. `names` has the TOML key at each path."""

    def named(path: "Path") -> str:
        return path_text(tuple(names.get(path[: n + 1], part) for n, part in enumerate(path)))

    cause = error.cause
    if error.other:
        cause = cause.replace(path_text(error.other), named(error.other))
    return f"{named(error.path)}: {cause}" if error.path else cause


def fold(name: object) -> str:
    """Normalize a key or a choice, so that case, spaces, hyphens and underscores do not matter."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip().lower())
