"""`nozzlemeter report`: a run, a log or computed flows as one HTML file."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from nozzlemeter.cli.options import (
    CustomerOption,
    JsonOption,
    LabOption,
    OperatorOption,
    TestNumberOption,
    Units,
    UnitsOption,
    print_json,
)
from nozzlemeter.cli.progress import progress_bar
from nozzlemeter.cli.verify import MetaOption
from nozzlemeter.errors import InputError
from nozzlemeter.log.format import meta_path
from nozzlemeter.textfile import open_bytes, write_text


def command(
    source: Annotated[Path, typer.Argument(help="A file that `run`, `log` or `calc` wrote.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="By default, the same name with .html."),
    ] = None,
    meta: MetaOption = None,
    points: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Also a run's points, in SI.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME",
            help="Show a log from here: 2026-03-01T14:30 (UTC), or 90s after its start.",
        ),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="And up to here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier report.")] = False,
    as_json: JsonOption = False,
    units: UnitsOption = Units.SI,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="For `calc`'s output: its config."),
    ] = None,
    lab: LabOption = None,
    operator: OperatorOption = None,
    customer: CustomerOption = None,
    test_number: TestNumberOption = None,
) -> None:
    """Write a report that needs no other file, and prints. Exits 0 for PASS or COMPUTED.

    Example: nozzlemeter report filter.jsonl --units ip
    """
    from nozzlemeter.config import load_config
    from nozzlemeter.plan.results import evaluate
    from nozzlemeter.plan.rules import particulars
    from nozzlemeter.plan.run_file import read_run
    from nozzlemeter.report.computed_report import computed_document, is_computed, scan_computed
    from nozzlemeter.report.log_report import log_document
    from nozzlemeter.report.log_scan import scan_log
    from nozzlemeter.report.log_stretch import parse_selection
    from nozzlemeter.report.run_report import run_document, write_points
    from nozzlemeter.report.traceability import add_particulars

    given = particulars(lab=lab, operator=operator, customer=customer, test_number=test_number)
    recorded: dict[str, list[str]] = {}
    is_run = _is_run(source)
    is_calcs = not is_run and is_computed(source, bool(meta) or meta_path(source).exists())
    if config and not is_calcs:
        raise InputError(f"--config is for what `calc` wrote; {source} has its own: leave it out")
    if is_calcs and (meta or start or end):
        raise InputError(f"{source} is what `calc` wrote: leave out --meta, --from and --to")
    if is_run and meta:
        raise InputError(f"{source} is a run, which takes no --meta: leave it out")
    selection = parse_selection(start, end)
    if is_run and selection:
        raise InputError(f"{source} is a run, and only a log takes --from and --to: leave them out")
    if points and not is_run:
        raise InputError(f"{source} is not a run, and only a run takes --csv: leave it out")
    out = out or source.with_suffix(".html")
    taken = {source.resolve(), (meta or config or meta_path(source)).resolve()}
    for path in filter(None, (out, points)):
        if path.resolve() in taken:
            raise InputError(f"{path} is one of this command's other files: choose another name")
        taken.add(path.resolve())
    # Opened first, so that a name that is taken is refused before a long log is read.
    with ExitStack() as files:
        html = files.enter_context(write_text(out, overwrite=force))
        table = files.enter_context(write_text(points, overwrite=force)) if points else None
        if is_run:
            results = evaluate(read_run(source))
            document, details = run_document(results, units), results.as_dict()
            recorded = results.run.particulars
            if table:
                write_points(results, table)
        elif is_calcs:
            with progress_bar(source.name) as show:
                flows = scan_computed(source, load_config(config) if config else None, show)
            document = computed_document(flows, units)
            details = {"table": str(source), "rows": flows.rows}
        else:
            with progress_bar(source.name) as show:
                scan = scan_log(source, meta, show, selection)
            document, details = log_document(scan, units), {"log": str(source), "rows": scan.rows}
        add_particulars(document, recorded, given)
        html.write(document.html())
    passed = document.verdict == "pass"
    if as_json:
        print_json(
            {
                "report": str(out),
                "passed": passed,
                "verdict": document.verdict,
                "simulated": document.simulated,
                "problems": document.alarms,
                "cautions": document.cautions,
                **details,
            }
        )
    else:
        for text in document.alarms + document.cautions:
            print(text)
        print(f"Wrote {out}: {document.verdict.upper()}{' (SIMULATED)' * document.simulated}")
    raise typer.Exit(0 if passed or document.verdict == "computed" else 1)


def _is_run(path: Path) -> bool:
    """Tell a run from a log by its content, in any encoding: a run is JSON, and a log is a
    table."""
    from nozzlemeter.plan.run_reader import RUN_MARK

    if path.name.endswith(".meta.jsonl"):
        raise InputError(f"{path} is a log's companion file: name the log itself")
    with open_bytes(path) as file:
        if not file.seekable():
            raise InputError(f"{path} is a pipe: save it as a file first")
        # Not `detect_encoding`, which would read a long log through once more.
        start = file.read(1024).replace(b"\x00", b"").decode("ascii", "ignore")
    return start.lstrip().startswith("{") or bool(RUN_MARK.search(start))
