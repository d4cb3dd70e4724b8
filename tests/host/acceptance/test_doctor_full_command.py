"""The command: its table, its exit status and its file."""

import io
import json
import signal
import sys

import pytest

from nozzlemeter import Meter
from nozzlemeter.acceptance import procedure
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.resources import EXAMPLES
from tests.acceptance_support import Trial, example

DUCT = ("doctor", "--full", "--sim", "--config", EXAMPLES / "duct.toml")


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def connect(monkeypatch):
    """Make a virtual bench the connected meter, with these lines waiting on stdin."""

    def to(trial, typed):
        port = VirtualPort(trial.bench)
        monkeypatch.setattr("nozzlemeter.cli.doctor_full.Meter", lambda _: Meter(port))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed)))

    return to


def the_file(folder):
    [path] = folder.iterdir()
    return json.loads(path.read_text(encoding="utf-8"))


def outcomes(document):
    return {check["name"]: check["outcome"] for check in document["checks"]}


def test_a_sound_meter_gets_a_table_a_file_and_the_next_command(cli, tmp_path):
    result = cli("doctor", "--full", "--sim")
    assert (result.code, "\nPASS: " in result.out) == (0, True)
    assert result.out.endswith("nozzlemeter run nozzle-check\n")
    document = the_file(tmp_path)
    assert (document["format"], document["ended"], document["simulated"]) == (1, "finished", True)
    assert all(f"  {name}  " in result.out for name in outcomes(document))
    assert (document["settings"]["name"], document["last_status"]["fan"]["mode"]) == (
        "Example cart",
        "off",
    )


def test_a_mistake_gives_status_1_and_json_is_the_file(cli, tmp_path):
    result = cli(*DUCT, "--fault", "dp-reversed", "--json", "--out", "a.json")
    document = the_file(tmp_path)
    assert json.loads(result.out) == document | {"file": "a.json"}
    assert (result.code, document["verdict"]) == (1, "fail")


def test_a_person_types_the_answers(cli, connect, tmp_path):
    connect(Trial(example("fan")), b"y\nY\n\n")
    result = cli("doctor", "--full")
    assert (result.code, "\nINCOMPLETE: 1 not checked, " in result.out) == (1, True)
    assert "nozzle-check" not in result.out
    document = the_file(tmp_path)
    found = outcomes(document)
    assert [found[name] for name in ("Fan", "Run relay", "Δp and unit tubes")] == [
        "passed",
        "passed",
        "not_checked",
    ]
    assert [line["answer"] for line in document["dialogue"] if "asked" in line] == ["y", "Y", ""]


def test_the_end_of_input_is_a_no(cli, connect, tmp_path):
    connect(Trial(example("fan")), b"")
    assert cli("doctor", "--full").code == 1
    document = the_file(tmp_path)
    assert (document["ended"], document["verdict"]) == ("stopped", "incomplete")
    assert (outcomes(document)["Arithmetic"], outcomes(document)["Fan"]) == (
        "passed",
        "not_checked",
    )


def test_ctrl_c_still_gives_the_table_and_the_file(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(procedure, "check_arithmetic", lambda _: signal.raise_signal(signal.SIGINT))
    result = cli(*DUCT)
    assert (result.code, "not checked" in result.out) == (130, True)
    assert outcomes(the_file(tmp_path))["Tubes of dp"] == "not_checked"


def test_a_crash_leaves_the_file(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(procedure, "check_arithmetic", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli(*DUCT)
    document = the_file(tmp_path)
    assert (document["ended"], outcomes(document)["Stream"]) == ("failed", "passed")
    assert "ZeroDivisionError" in document["error"]


def test_no_meter_is_something_to_mend(cli, tmp_path):
    result = cli("doctor", "--full")
    assert (result.code, "no meter found" in result.out) == (1, True)
    assert outcomes(the_file(tmp_path)) == {"Connection": "mend"}


def test_a_meter_without_settings_is_told_to_get_some(cli, connect):
    trial = Trial(example("duct"))
    trial.bench.flash.files.clear()
    trial.bench.power_cycle()
    connect(trial, b"")
    result = cli("doctor", "--full")
    assert (result.code, "push a config" in " ".join(result.out.split())) == (1, True)


def test_a_file_is_never_overwritten(cli, tmp_path):
    (tmp_path / "a.json").write_text("mine")
    result = cli(*DUCT, "--out", "a.json")
    assert (result.code, "try --out a-2.json" in result.err) == (2, True)
    assert (tmp_path / "a.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sim", "go with --full"),
        ("--full --fault dp-noisy", "go with --sim"),
        ("--full --sim --port COM3", "its own meter"),
        ("--full --sim --fault dp-noisey", "did you mean dp-noisy"),
        ("--full --sim --config none.toml", "none.toml"),
        ("--full --sim --out none/a.json", "check its folder"),
        ("--full --sim --out .", "is a folder"),
    ],
)
def test_wrong_options_are_refused_and_leave_no_file(cli, tmp_path, options, words):
    result = cli("doctor", *options.split())
    assert (result.code, words in result.err, list(tmp_path.iterdir())) == (2, True, [])
