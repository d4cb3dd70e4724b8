"""The plans that the page offers. A request names one of them, and can never give a path."""

from collections.abc import Sequence
from contextlib import suppress
from glob import escape
from pathlib import Path
from typing import Any

from nozzlemeter.errors import InputError
from nozzlemeter.plan.records import Run
from nozzlemeter.plan.rules import (
    PARTICULARS,
    Plan,
    find_plan,
    load_plan,
    plan_title,
    shipped_plans,
)
from nozzlemeter.plan.run_file import earlier_run


class PlanCatalog:
    """Finds plans and their unfinished runs. It rereads them each time, so they can be edited."""

    def __init__(self, sources: Sequence[str], runs_folder: Path) -> None:
        """Each source is a folder, a file or a shipped plan. With none, they are the current
        folder and every shipped plan."""
        self.runs_folder = runs_folder
        self._places: list[Path] = []
        for source in sources:
            place = Path(source) if Path(source).is_dir() else find_plan(source)
            if not place.is_dir():
                load_plan(place)
            self._places.append(place.resolve())
        if not sources:
            self._places = [Path.cwd(), *shipped_plans().values()]

    def paths(self) -> dict[str, Path]:
        """Return each plan's file by its name. If two share a name, the later one gets a number."""
        files = (sorted(p.glob("*.toml")) if p.is_dir() else [p] for p in self._places)
        named: dict[str, Path] = {}
        for path in dict.fromkeys(path for some in files for path in some):
            name, number = path.stem, 1
            while name in named:
                number += 1
                name = f"{path.stem}_{number}"
            named[name] = path
        return named

    def load(self, name: str) -> Plan:
        if name not in (paths := self.paths()):
            raise InputError(f"there is no plan named {name[:80]!r}")
        return load_plan(paths[name])

    def listing(self) -> list[dict[str, Any]]:
        """Describe each plan for the page. A plan with an error is listed with the error, and a
        TOML file that is not a plan is left out."""
        rows = []
        for name, path in self.paths().items():
            row: dict[str, Any] = {"name": name, "title": None, "problem": None, "resume": None}
            try:
                plan = load_plan(path)
            except InputError as error:
                if _looks_like_a_plan(path):
                    rows.append(row | {"problem": str(error)})
            else:
                unfinished = self.unfinished_run(name, plan)
                resume = unfinished.path.name if unfinished else None
                given = {key: plan[key] for key in PARTICULARS}
                rows.append(row | {"title": plan_title(plan), "resume": resume} | given)
        return rows

    def unfinished_run(self, name: str, plan: Plan) -> Run | None:
        """Return the plan's latest run if it lacks points, or else None."""
        runs = list(self.runs_folder.glob(f"{escape(name)}-{'[0-9]' * 8}-*.jsonl"))
        with suppress(InputError, OSError):
            latest = max(runs, key=lambda path: path.stat().st_mtime, default=None)
            run = earlier_run(latest, plan) if latest else None
            if run and len(run.captures) < len(run.steps):
                return run
        return None


def _looks_like_a_plan(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        text = file.read(1 << 20).replace(b"\0", b"").replace(b" ", b"").lower()
        return b"[[point]]" in text or b"required_accuracy=" in text
    return False
