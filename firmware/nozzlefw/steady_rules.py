"""The rules for the steady-state criteria, which a PLC or a test plan may also set."""

from nozzlefw.schema import CHOICE, INTEGER, NUMBER, TABLE, check_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

# A PLC chooses one by its index here, so add new ones at the end.
STEADY_QUANTITIES = ("flow_m3s", "std_flow_m3s", "mass_flow_kgs", "dp_pa", "unit_dp_pa")


def steady_rules(_key: str, table: "Table") -> "tuple[Rule, ...]":
    """Return the rules of `[steady]`. The units depend on the `quantity` in `table`."""
    quantity = table.get("quantity")
    unit = "kg/s" if quantity == "mass_flow_kgs" else "m3/s"
    if quantity == "std_flow_m3s":
        unit = "std m3/s"
    elif quantity in ("dp_pa", "unit_dp_pa"):
        unit = "Pa"
    return (
        ("quantity", CHOICE, "flow_m3s", STEADY_QUANTITIES),
        ("setpoint", NUMBER, None, (unit, -1e7, 1e7)),
        # The full width of the band, which the manual calls L. Without it, the width is
        # `tolerance_pct` of the set point, or of the mean if there is no set point.
        ("tolerance", NUMBER, None, (unit, 1e-9, 1e7)),
        ("tolerance_pct", NUMBER, 2.0, ("%", 0.001, 100.0)),
        ("window_s", NUMBER, 30.0, ("s", 0.5, 3600.0)),
        ("samples", INTEGER, 31, (30, 120)),
    )


def changed_criteria(old: "Table", changes: "Table", given: "Table | None") -> "Table":
    """Return the criteria `old` with `changes` made, or raise SettingsError.

    A value of None puts its key back to the default. A new quantity clears the set point and the
    tolerance, which were in another unit, unless they are in `given`. That holds what the same
    caller has set in advance of the quantity.
    """
    table = dict(old)
    if changes.get("quantity", table["quantity"]) != table["quantity"]:
        for key in ("setpoint", "tolerance"):
            if not given or given.get(key) != table[key]:
                table[key] = None
    table.update(changes)
    criteria: Table = check_value(table, TABLE, steady_rules, ("steady",))
    return criteria
