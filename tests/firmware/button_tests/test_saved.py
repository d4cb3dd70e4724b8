"""Saved tests: the flash, the Saved page, `download --runs` and the report."""

import json
import re

import pytest

from nozzlefw import jsonline, store
from nozzlemeter.bench.board import settings_file
from nozzlemeter.plan.from_cart import download_runs
from tests.cart_support import QUICK, SUITED, cart_settings, quick_cart, saved_numbers
from tests.firmware.recorder.cart import CartFlash


def do_test(cart):
    cart.start_duct_test()
    cart.follow()
    cart.tap("set")


@pytest.fixture
def cart(monkeypatch, tmp_path):
    """With one test saved. Commands find it."""
    cart = quick_cart()
    do_test(cart)
    for command in ("download", "record"):
        monkeypatch.setattr(f"nozzlemeter.cli.{command}.Meter", lambda _port: cart.connect())
    monkeypatch.chdir(tmp_path)
    return cart


def rewrite(cart, name, change):
    """Change a stored file, and give it a good checksum."""
    with cart.bench.flash.open(f"records/{name}", "rb") as file:
        members = json.loads(jsonline.unseal(file.read()))
    change(members)
    with cart.bench.flash.open(f"records/{name}", "wb") as file:
        file.write(store.file_bytes(json.dumps(members).encode()))


def report_text(cli, tmp_path, run="runs/test-0001.jsonl"):
    code = cli("report", run, "--out", "report.html").code
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    return code, " ".join(re.sub("<[^>]+>", " ", html).split())


def test_from_the_buttons_to_a_report(cart, cli, tmp_path):
    assert "1 saved test: add --runs" in cli("download", "--erase").out
    for _ in range(2):
        result = cli("download", "--runs", "runs")
        assert (result.code, "Test 1: PASS" in result.out) == (0, True)
        assert "no records" not in result.out
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["test-0001.jsonl"]
    code, text = report_text(cli, tmp_path)
    assert code == 0
    for words in ("Class reached: EN B", "test 1 from the cart", "the same verdict and figures"):
        assert words in text
    assert re.search(r"Time 20\d\d-", text)


def test_numbers_go_on_after_an_erase_and_a_restart(cart, cli, tmp_path):
    (run,) = json.loads(cli("download", "--runs", "runs", "--erase", "--json").out)["runs"]
    assert (run["erased"], saved_numbers(cart)) == (True, [])
    assert [name for name in cart.bench.flash.listdir("records") if name[0] == "t"] == ["t"]
    cart.bench.power_cycle()
    cart.run(1.5)
    do_test(cart)
    cart.plant.spec["unit_flow_m3s"] = 0.058
    do_test(cart)
    cart.turn_to("Saved")
    pages = [(cart.rows()[0][:7], cart.rows()[1], cart.tap("set"))[:2] for _ in range(2)]
    assert pages == [("Saved 3", "FAIL EN B"), ("Saved 2", "PASS EN B")]
    cart.bench.power_cycle()
    cart.run(1.5)
    assert cli("download", "--runs", "runs").code == 0
    assert (
        "date and time of this test are not known"
        in report_text(cli, tmp_path, "runs/test-0002.jsonl")[1]
    )
    assert (cli("record", "erase", "--yes").code, saved_numbers(cart)) == (0, [2, 3])
    assert (cli("record", "erase", "--yes", "--tests").code, saved_numbers(cart)) == (0, [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda test: test.update(verdict="fail"), "verdict was fail"),
        (lambda test: test["points"][0].update(decision="inconclusive"), "was inconclusive"),
        (lambda test: test["points"][0].update(class_reached="EN C"), "class was EN C"),
        (lambda test: test["points"][0].update(leakage_m3s=0.039), "leakage was 0.039 m³/s"),
        (lambda test: test["points"][0].update(basis="less-than"), "basis was less-than"),
        (lambda test: test.update(window_s=300), "s of the 300 s window"),
    ],
)
def test_a_cart_that_differs_fails_the_report(cart, cli, tmp_path, change, words):
    rewrite(cart, "t1", change)
    result = cli("download", "--runs", "runs")
    assert (result.code, "Test 1: FAIL" in result.out, words in result.err) == (1, True, True)
    assert "own result differs" in report_text(cli, tmp_path)[1]


@pytest.mark.parametrize("name", ["t1", "t1-0", "t1-1", "newer"])
def test_an_unreadable_test_makes_no_run_and_is_not_erased(cart, cli, tmp_path, name):
    if name == "newer":
        rewrite(cart, "t1", lambda test: test.update(format=2))
    else:
        with cart.bench.flash.open(f"records/{name}", "ab") as file:
            file.write(b"x")
    result = cli("download", "--runs", "runs", "--erase")
    assert (result.code, ("newer" if name == "newer" else "damaged") in result.err) == (1, True)
    assert (list((tmp_path / "runs").iterdir()), saved_numbers(cart)) == ([], [1])


def test_a_test_that_cannot_be_saved_shows_no_verdict(cart, monkeypatch):
    def refuse(*_):
        raise OSError(5)

    cart.start_duct_test()
    cart.wait_until("Time left")
    monkeypatch.setattr(cart.bench.flash, "rename", refuse)
    cart.follow()
    assert (cart.rows()[1:3], saved_numbers(cart)) == (["NO RESULT", "the flash write"], [1])


def test_a_full_recorder_refuses_to_start(cart):
    cart.bench.app.meter.parts["recorder"].files.room_bytes = 0
    cart.hold()
    assert (cart.rows()[1], cart.is_fan_on()) == ("the recorder is", False)


def test_a_power_cut_at_every_step_of_saving_leaves_all_or_nothing(tmp_path):
    flash = CartFlash(None)
    flash.put(store.SETTINGS_FILE, settings_file(cart_settings(fan=QUICK, nozzles=SUITED)))
    cart = quick_cart(options={"flash": flash})
    cart.start_duct_test()
    cart.wait_until("Time left")
    flash.chip.cuts = []
    cart.follow()
    whole = {"t1", "t1-0", "t1-1"}
    # Cuts that leave the same files are alike, so one of each kind is started.
    images = {}
    for image in [*flash.chip.cuts, bytes(flash.chip.buffer)]:
        names = frozenset(CartFlash(image).listdir("records"))
        assert "t1" not in names or names >= whole
        images.setdefault(names, image)
    assert len(images) > 3
    for number, (names, image) in enumerate(images.items()):
        with quick_cart(options={"flash": CartFlash(image)}).connect() as meter:
            runs = download_runs(meter, tmp_path / str(number))
        assert [run.verdict for run in runs] == ["pass"] * ("t1" in names)
