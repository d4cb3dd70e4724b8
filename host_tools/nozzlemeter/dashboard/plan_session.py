"""Runs a plan from the page.

The run has its own thread and its own connection to the meter. So the live view and the log
continue beside it, and it continues if the page is closed.
"""

import random
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from nozzlemeter.client import Meter
from nozzlemeter.client.fan import FanStopped
from nozzlemeter.config.instruments import calibration_cautions
from nozzlemeter.dashboard.plan_catalog import PlanCatalog
from nozzlemeter.dashboard.plan_view import criteria_of, figures_of, form_of, plan_version
from nozzlemeter.errors import DeviceError, InputError, NozzlemeterError
from nozzlemeter.log.writer import dated_path
from nozzlemeter.message_units import error_text
from nozzlemeter.plan.form import changed_plan
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.operator import Operator, Prompt, Stopped
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import Plan, particulars, plan_title
from nozzlemeter.plan.run_file import plan_to_resume, read_run
from nozzlemeter.plan.runner import run_plan
from nozzlemeter.plan.steps import steps_of
from nozzlemeter.report.run_report import run_document
from nozzlemeter.report.traceability import add_particulars
from nozzlemeter.textfile import write_text

if TYPE_CHECKING:
    from nozzlemeter.dashboard.simulated_plans import SimulatedPlans

_MESSAGES_KEPT = 200


@dataclass(frozen=True)
class Question:
    id: int
    text: str
    choices: dict[str, str]  # each button's label and answer; empty if the answer is typed


@dataclass(frozen=True)
class RunStatus:
    """The status of the run in progress, or else of the last one."""

    plan: str
    title: str
    path: str
    points: int
    points_taken: int = 0
    running: bool = True
    messages: tuple[str, ...] = ()
    standing: str | None = None  # how the approach to a point is going
    question: Question | None = None
    error: str | None = None
    verdict: str | None = None
    problems: tuple[str, ...] = ()
    report: str | None = None
    finding: str | None = None
    page: dict[str, Any] = field(default_factory=dict)  # what it judges by, and its figures


class PlanSession:
    """Connects a run to the page. The runner uses it as its Dialogue, and the page calls `start`,
    `answer` and `stop`, and shows `status`."""

    def __init__(
        self,
        catalog: PlanCatalog,
        connect: Callable[[], Meter],
        units: str,
        simulated_plans: "SimulatedPlans | None" = None,
    ) -> None:
        self.catalog = catalog
        self.status: RunStatus | None = None
        self.report_html: str | None = None
        self._connect, self._units, self._simulated_plans = connect, units, simulated_plans
        self._starting = threading.Lock()
        self._changed = threading.Condition()  # guards `status` and the three below
        self._is_stopping = False
        # Start the ids at random, because a page may outlive the server that asked its question.
        self._questions = random.randrange(1 << 29)
        self._answer: str | None = None
        self._counted_bytes = 0
        self._as_written: Plan | None = None  # the plan's file, if the run's values differ from it
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop any run, and wait until the runner has stopped the fan and restored the meter."""
        with self._starting:
            self.stop()
            if self._thread:
                self._thread.join()

    # The page's side

    def form(self, name: str, changes: Mapping[str, object]) -> dict[str, Any]:
        """Describe what the plan would judge by, with these changes made."""
        plan = self.catalog.load(name)
        return form_of(plan, changes, self.catalog.unfinished_run(name, plan), self._units)

    def start(
        self,
        name: str,
        resume: bool,
        changes: Mapping[str, object] | None = None,
        version: str | None = None,
        **given: str,
    ) -> RunStatus:
        """Connect to the meter and start the run. A plan that does not suit the meter raises here.

        `changes` and `version` are those of the `form` that the operator saw. `given` may override
        the plan's lab, operator, customer and test number.
        """
        with self._starting:
            if self.status and self.status.running:
                raise DeviceError(f"{self.status.plan} is running: stop it first")
            self._is_stopping = False  # from here on, a stop is meant for this run
            as_written = self.catalog.load(name)
            if version and version != plan_version(as_written):
                raise DeviceError(f"{name} was edited after it was shown: check its values again")
            as_written |= particulars(**given)
            plan, out = self._plan_and_file(name, as_written, resume, changes or {})
            meter = self._connect()
            try:
                make = self._simulated_plans.begin if self._simulated_plans else Operator
                operator = make(self, plan, meter.get_settings(), self._units)
                points = len(steps_of(plan, operator.settings))
            except BaseException:
                meter.close()
                raise
            with self._changed:
                self._counted_bytes, self.report_html = 0, None
                page = criteria_of(plan, self._units)
                status = RunStatus(name, plan_title(plan), str(out), points, page=page)
                self.status, self._as_written = status, as_written if as_written != plan else None
            self._thread = threading.Thread(
                target=self._run, args=(meter, operator, out), name="plan", daemon=True
            )
            self._thread.start()
            return status

    def _plan_and_file(
        self, name: str, plan: Plan, resume: bool, changes: Mapping[str, object]
    ) -> tuple[Plan, Path]:
        if not resume:
            return changed_plan(plan, changes), dated_path(name, self.catalog.runs_folder, ".jsonl")
        if changes:
            raise InputError("a resumed run keeps the values that it began with: send no changes")
        if not (run := self.catalog.unfinished_run(name, plan)):
            raise InputError(f"{name} has no unfinished run")
        return plan_to_resume(run, plan), run.path

    def answer(self, question_id: int, text: str) -> None:
        """Answer the question with this id. The id keeps a second tap, or a second tablet, from
        answering the next question."""
        with self._changed:
            question = self.status.question if self.status else None
            if not question or question.id != question_id:
                raise DeviceError("that question is no longer being asked")
            if question.choices and text not in question.choices.values():
                raise InputError(f"answer {' or '.join(map(repr, question.choices.values()))}")
            self._answer = text.strip()
            self._publish(question=None)

    def stop(self) -> None:
        with self._changed:
            self._is_stopping = True
            self._changed.notify_all()

    # The runner's side

    def say(self, text: str) -> None:
        assert self.status
        messages = (*self.status.messages, text.strip())[-_MESSAGES_KEPT:]
        self._publish(messages=messages, standing=None, **self._counts())

    def show(self, elapsed_s: float, standing: str) -> None:
        if self._is_stopping:
            raise Stopped
        self._publish(standing=f"{elapsed_s:.0f} s: {standing}")

    def ask(self, question: Prompt) -> str:
        text = question.text
        with self._changed:
            self._questions += 1
            self._answer = None
            asked = Question(self._questions, text, question.choices)
            self._publish(question=asked, standing=None)
            self._changed.wait_for(lambda: self._answer is not None or self._is_stopping)
            if self._is_stopping or self._answer is None:
                raise Stopped
            answer = self._answer
        labels = {value: label for label, value in asked.choices.items()}
        assert self.status
        self._publish(messages=(*self.status.messages, f"{text} → {labels.get(answer, answer)}"))
        return answer

    def _publish(self, **changes: Any) -> None:
        with self._changed:
            assert self.status
            self.status = replace(self.status, **changes)
            self._changed.notify_all()

    def _counts(self) -> dict[str, int]:
        """Count the run file's points, planned and taken, if its size has changed."""
        assert self.status
        path = Path(self.status.path)
        size = path.stat().st_size if path.exists() else 0
        if size in (0, self._counted_bytes):
            return {}
        self._counted_bytes = size
        run = read_run(path)
        return {"points": len(run.steps), "points_taken": len(run.captures)}

    def _run(self, meter: Meter, operator: Operator, out: Path) -> None:
        try:
            with self._showing_errors(), meter:
                self._take(meter, operator, out)
            with self._showing_errors():
                self._report(out)
        finally:
            self._publish(running=False)

    @contextmanager
    def _showing_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            assert self.status
            is_known = isinstance(error, NozzlemeterError | OSError)
            text = error_text(error, self._units) if is_known else f"it broke off: {error!r}"
            self._publish(error="; ".join(filter(None, [self.status.error, text])))
            if not is_known:
                raise

    def _take(self, meter: Meter, operator: Operator, out: Path) -> None:
        try:
            for caution in calibration_cautions([operator.settings]):
                self.say(f"Caution: {caution}")
            run_plan(meter, operator, out, self._as_written)
        except (Stopped, FanStopped) as error:
            # The page's Stop may reach the fan before the runner sees it.
            if isinstance(error, FanStopped) and (error.cause or not self._is_stopping):
                raise
            self.say("Stopped.")
        finally:
            self._publish(question=None, standing=None)
            if self._simulated_plans:
                self._simulated_plans.end()

    def _report(self, out: Path) -> None:
        if not (out.exists() and out.stat().st_size):
            return
        run = read_run(out)
        results = evaluate(run)
        document = run_document(results, self._units)
        add_particulars(document, run.particulars, {})
        self.report_html = document.html()
        self._publish(
            verdict=document.verdict,
            problems=(*document.alarms, *document.cautions),
            finding=kind_of(run.plan).summary(results, self._units) or None,
            page=criteria_of(run.plan, self._units) | figures_of(results, self._units),
        )
        with write_text(out.with_suffix(".html"), overwrite=True) as file:
            file.write(self.report_html)
        self._publish(report=str(out.with_suffix(".html")))
