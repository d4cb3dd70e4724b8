"""The file that an acceptance test leaves, to keep or to attach to a bug report."""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from nozzlefw import VERSION
from nozzlemeter.acceptance.checks import Check, verdict_of
from nozzlemeter.build_id import current_build_id
from nozzlemeter.client.reading import format_time
from nozzlemeter.errors import InputError
from nozzlemeter.log.names import unused_path
from nozzlemeter.plan.operator import Dialogue, Prompt
from nozzlemeter.textfile import write_text

FORMAT = 1


class Record:
    """The file is written at once and after each step, so that even a killed test leaves its
    results. A record also stands in for the dialogue, and keeps all that is said and answered."""

    def __init__(self, path: Path, dialogue: Dialogue) -> None:
        if path.is_file():
            raise InputError(
                f"{path} exists, and is never overwritten: try --out {unused_path(path)}"
            )
        self.path, self._dialogue = path, dialogue
        self._said: list[dict[str, str | None]] = []
        self.document: dict[str, Any] = {
            "format": FORMAT,
            "kind": "nozzlemeter doctor",
            "time_utc": format_time(datetime.now(UTC)),
            "verdict": "incomplete",
            "ended": None,
            "error": None,
            "checks": [],
            "host": {
                "nozzlemeter": VERSION,
                "build_id": current_build_id(),
                "python": platform.python_version(),
                "system": platform.platform(),
            },
            **dict.fromkeys(("meter", "simulated", "settings", "first_status", "last_status")),
            "dialogue": self._said,
        }
        self._write(overwrite=False)

    def save(self, checks: Sequence[Check], **members: object) -> None:
        self.document |= {"verdict": verdict_of(checks), "checks": list(map(asdict, checks))}
        self.document |= members
        self._write(overwrite=True)

    def say(self, text: str) -> None:
        self._said.append({"said": text})
        self._dialogue.say(text)

    def ask(self, question: Prompt) -> str:
        entry: dict[str, str | None] = {"asked": question.text, "answer": None}
        self._said.append(entry)
        entry["answer"] = answer = self._dialogue.ask(question)
        return answer

    def show(self, elapsed_s: float, standing: str) -> None:
        self._dialogue.show(elapsed_s, standing)

    def _write(self, overwrite: bool) -> None:
        with write_text(self.path, overwrite=overwrite) as file:
            file.write(json.dumps(self.document, indent=1, allow_nan=False) + "\n")
