"""The language of the settings rules, and the walk that checks a value against them.

A rule is `(key, kind, default, spec)`. A default of None makes the key optional. By kind, spec is

    NUMBER  (unit, low, high)     INTEGER  (low, high)     TEXT  the most characters
    CHOICE  the choices           FLAG     None            LIST  (kind, spec, fewest, most)
    TABLE   rules, or a function of (key, table) where they depend on what the table chooses
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Rule = tuple[str, str, Any, Any]
    Table = dict[str, Any]
    Path = tuple[str | int, ...]

NUMBER = "number"
INTEGER = "integer"
TEXT = "text"
CHOICE = "choice"
FLAG = "flag"
LIST = "list"
TABLE = "table"
REQUIRED = Ellipsis


class SettingsError(ValueError):
    """A setting is wrong.

    `cause` says what to mend, and `path` leads to the setting by its keys and its list positions
    from 0. If `cause` names a second setting, `other` is the path of that one, so that the host can
    name both as a config file does.
    """

    def __init__(self, path: "Path", cause: str, other: "Path" = ()) -> None:
        super().__init__("%s: %s" % (path_text(path) or "settings", cause))
        self.path = path
        self.cause = cause
        self.other = other


def path_text(path: "Path") -> str:
    """A path as people read it, such as `nozzles[1].valve`, with positions counted from 1."""
    return "".join("[%d]" % (p + 1) if isinstance(p, int) else "." + p for p in path)[1:]


def rules_of(spec: "Any", key: "str | int", table: "Table") -> "tuple[Rule, ...]":
    """Return a TABLE's rules, calling `spec` for them if they depend on the table's content."""
    rules: tuple[Rule, ...] = spec(key, table) if callable(spec) else spec
    return rules


def check_value(value: "Any", kind: str, spec: "Any", path: "Path") -> "Any":
    """Return a copy of the value with every default filled in, or raise SettingsError."""
    if kind == TABLE:
        return _table(value, spec, path)
    if kind == LIST:
        item_kind, item_spec, fewest, most = spec
        if not isinstance(value, (list, tuple)) or not fewest <= len(value) <= most:
            count = "%d" % most if fewest == most else "%d to %d" % (fewest, most)
            raise SettingsError(path, "must be a list of %s" % count)
        return [check_value(v, item_kind, item_spec, path + (i,)) for i, v in enumerate(value)]
    if kind == NUMBER:
        unit, low, high = spec
        # The comparison is false for nan too.
        if type(value) not in (int, float) or not low <= value <= high:
            raise SettingsError(path, ("must be from %g to %g %s" % (low, high, unit)).strip())
        return float(value)
    if kind == INTEGER:
        if type(value) is not int or not spec[0] <= value <= spec[1]:
            raise SettingsError(path, "must be a whole number from %d to %d" % spec)
    elif kind == CHOICE:
        if type(value) is not type(spec[0]) or value not in spec:
            raise SettingsError(path, "must be one of " + ", ".join(str(c) for c in spec))
    elif kind == FLAG:
        if type(value) is not bool:
            raise SettingsError(path, "must be true or false")
    elif not isinstance(value, str) or len(value) > spec or any(c < " " for c in value):
        raise SettingsError(path, "must be one line of text, at most %d characters" % spec)
    return value


def check_percent(rh_pct: float, path: "Path") -> None:
    """Refuse a relative humidity between 0 and 1 %.

    Writing 0.36 for 36 % is a common slip, and air that is truly so dry can be given as 0.
    """
    if 0 < rh_pct < 1:
        raise SettingsError(path, "is in percent: write 36, not 0.36 (or 0 for dry air)")


def _table(table: "Any", spec: "Any", path: "Path") -> "Table":
    if not isinstance(table, dict):
        raise SettingsError(path, "must be a table")
    checked = {}
    missing = None
    for key, kind, default, key_spec in rules_of(spec, path[-1] if path else "", table):
        value = table.get(key)
        if value is None:
            value = default
        if value is REQUIRED:
            missing = missing or key
            value = None
        checked[key] = None if value is None else check_value(value, kind, key_spec, path + (key,))
    # A misspelt key also leaves one missing. Report the spelling first, as that is what to mend.
    for key in table:
        if key not in checked:
            raise SettingsError(path + (str(key)[:40],), "is not a setting here")
    if missing:
        raise SettingsError(path + (missing,), "is required")
    return checked
