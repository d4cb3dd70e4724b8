"""Running a plan from the dashboard, as a real process on its own simulation."""

import json
import re
import signal

import pytest
from playwright.sync_api import expect

from nozzlemeter.dashboard.plan_catalog import PlanCatalog
from nozzlemeter.plan.run_file import read_run
from tests.host.dashboard.test_browser import CHROMIUM, browser, visit  # noqa: F401

PLAN = """
kind = "verification"
name = "<b>Cart</b> 7"
lab = "Lab 1"
required_accuracy = "5 %"
tolerance = "4 %"
window = "1 s"
zero = false
[other_meter]
source = "typed"
unit = "cfm"
limit = "5 %"
[[point]]
setpoint = "500 cfm"
nozzles = [3]
[[point]]
setpoint = "1100 cfm"
nozzles = [4]
"""
ONE_NOZZLE_PLAN = PLAN.partition("[[point]]")[0].replace('"4 %"', '"20 %"') + (
    '[[point]]\nsetpoint = "300 cfm"\nnozzles = [1]\n' * 2
)
FAN_CONFIG = """
method = "chamber"
[[nozzle]]
diameter = "100 mm"
[fan]
output = "pwm"
ramp_time = "1 s"
lag = "0.2 s"
dead_time = "0.05 s"
deadband = "0 %"
"""
TOKEN = "twelve-letters"


@pytest.fixture
def bench(request, spawn, client, tmp_path):
    plan, config = getattr(request, "param", (PLAN, None))
    (tmp_path / "cart.toml").write_text(plan)
    options = ("--listen", "127.0.0.1:0", "--units", "ip", "--token", TOKEN, "--json")
    if config:
        (tmp_path / "meter.toml").write_text(config)
        (tmp_path / "plant.toml").write_text('lag = "0.2 s"')
        options += ("--config", tmp_path / "meter.toml", "--plant", tmp_path / "plant.toml")
    process = spawn("dashboard", "--sim", "--plan", tmp_path, "--logs", tmp_path, *options)
    url = json.loads(process.stdout.readline())["url"]
    bench = client(int(url.split(":")[2].partition("/")[0]))
    ask = bench.ask
    bench.ask = lambda path, body=None: ask(path, body, Authorization=f"Bearer {TOKEN}")
    bench.process, bench.ask_without_token = process, ask
    bench.until(lambda state: state["reading"])
    return bench


@pytest.mark.skipif(not CHROMIUM, reason="NOT TESTED IN A BROWSER: no chromium on PATH")
def test_a_plan_is_run_stopped_and_resumed_in_a_browser(bench, visit, tmp_path):  # noqa: F811
    page = visit(bench, f"?token={TOKEN}")
    prompt, title = page.locator("#prompt"), page.locator("#run-title")

    def tap(name):
        page.locator("#plan").get_by_role("button", name=name).tap()

    def type_in(text):
        expect(prompt).to_contain_text("What does the other meter show, in cfm?")
        page.locator("#typed").fill(text)
        page.keyboard.press("Enter")

    expect(page.get_by_label("Laboratory")).to_have_attribute("placeholder", "Lab 1")
    page.get_by_label("Customer").fill("Müller & Co")
    expect(page.locator("#limit")).to_have_text("The other meter may be wrong by 5 % of the flow.")
    page.get_by_label("Limit, as a share").fill("6 cfm")
    expect(page.get_by_label("Limit, as a share")).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_role("button", name="Start", exact=True)).to_be_disabled()
    page.get_by_label("Limit, as a share").fill("6 %")
    tap("Start")
    expect(prompt).to_contain_text("Open nozzle 3 (", ignore_case=True)
    expect(title).to_have_text("<b>Cart</b> 7: 0 of 2 points")
    expect(page.get_by_role("switch").first).to_be_disabled()
    tap("Done")
    expect(page.locator("#standing")).to_contain_text("cfm")
    type_in("505")
    expect(title).to_contain_text("1 of 2 points")
    tap("Stop")
    expect(page.locator("#verdict")).to_have_text("INCOMPLETE")

    page.reload()
    expect(page.locator("#resume-note")).to_contain_text("6 % (was 5 %)")
    page.get_by_label("Test number").fill("T-17")
    tap("Resume cart-")
    expect(prompt).to_contain_text("Open nozzle 4 (", ignore_case=True)
    tap("Done")
    type_in("1110")
    expect(page.locator("#verdict")).to_have_text("PASS")
    expect(page.locator("#figures tr").last).to_contain_text(re.compile(r"1110\.0.*6\.00"))
    for width in (1200, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        result = page.locator("#figures td").last.bounding_box()
        frame = page.locator("#outcome .scrolls").bounding_box()
        assert result["x"] + result["width"] <= frame["x"] + frame["width"] + 1
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open the report").tap()
    for words in (
        "PASS",
        "<b>Cart</b> 7",
        "1110.0",
        "Lab 1",
        "Müller & Co",
        "T-17",
        "6 % (was 5 %)",
    ):
        expect(opened.value.locator("body")).to_contain_text(words)
    (run,) = tmp_path.glob("cart-*.jsonl")
    assert len(read_run(run).captures) == 2
    assert "PASS" in run.with_suffix(".html").read_text(encoding="utf-8")


def test_the_routes_guard_a_run_and_a_change_of_nozzles_stops_it(bench):
    def question(words):
        state = bench.until(lambda state: words in str((state["run"] or {}).get("question")))
        return state["run"]["question"]["id"]

    def answer(number, text):
        return bench.ask("/api/plan/answer", {"question": number, "answer": text})[0]

    def start(name="cart", resume=False):
        return bench.ask("/api/plan", {"plan": name, "resume": resume})[0]

    assert bench.ask("/report")[0] == 404
    assert "inH2O" in bench.ask("/api/zero", {})[1]["error"]
    for wrong in ({"lab": 1}, {"lab": "x" * 201}, {"notes": "x"}):
        assert bench.ask("/api/plan", {"plan": "cart", "resume": False, **wrong})[0] == 400
    for wrong, status in ({"changes": {"window": "0"}}, 400), ({"version": "older"}, 409):
        assert bench.ask("/api/plan", {"plan": "cart", "resume": False, **wrong})[0] == status
    assert (start("../cart"), start(resume=True), start(), start()) == (400, 400, 200, 409)
    first = question("nozzle 3")
    assert [answer(first, text) for text in ("n", "y", "y")] == [400, 200, 409]
    assert answer(question("other meter"), "five") == 200
    assert answer(question("other meter"), "500") == 200
    second = question("nozzle 4")
    bench.ask("/api/nozzle", {"nozzle": 1, "open": True})
    answer(second, "y")
    run = bench.until(lambda state: not state["run"]["running"])["run"]
    assert "changed the open nozzles" in run["error"]
    assert (run["points_taken"], run["verdict"]) == (1, "incomplete")
    assert (bench.ask("/report")[0], bench.ask_without_token("/report")[0]) == (200, 401)

    assert start(resume=True) == 200
    question("nozzle 4")
    bench.process.send_signal(signal.SIGINT)
    assert bench.process.wait(20) == 0


@pytest.mark.parametrize("bench", [(ONE_NOZZLE_PLAN, FAN_CONFIG)], indirect=True, ids=["fan"])
def test_a_meter_with_a_fan_finds_its_points_and_a_stop_ends_the_flow(bench):
    bench.ask("/api/plan", {"plan": "cart", "resume": False})
    run = bench.until(lambda state: state["run"]["question"])["run"]
    assert run["question"]["text"].endswith("What does the other meter show, in cfm?")
    bench.ask("/api/plan/answer", {"question": run["question"]["id"], "answer": "300"})
    state = bench.until(lambda state: state["run"]["points_taken"] and state["reading"])
    assert state["reading"]["fan_drive_pct"] > 0
    bench.ask("/api/plan/stop", {})
    bench.until(lambda state: state["reading"] and state["reading"]["fan_drive_pct"] == 0)


def test_the_shelf_shows_a_plans_mistake_and_passes_over_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meter.toml").write_text('method = "chamber"')
    (tmp_path / "resistance.toml").write_text(PLAN.replace("500 cfm", "500"))
    rows = {row["name"]: row for row in PlanCatalog((), tmp_path).listing()}
    assert "meter" not in rows
    assert "setpoint" in rows["resistance"]["problem"]
    assert rows["resistance_2"]["title"]


def test_only_the_meters_quantities_are_converted(bench, tmp_path):
    (tmp_path / "duct 500 Pa.toml").write_text(PLAN.replace("zero = false", "zero = true"))
    for resume in (False, True):
        body = {"plan": "duct 500 Pa", "resume": resume}
        assert bench.ask("/api/plan", body)[0] == 200
        run = bench.until(lambda state: state["run"]["question"])["run"]
        assert run["question"]["choices"] == {"Done": "y"}
        if resume:
            assert "duct 500 Pa-" in run["messages"][0]
        else:  # the run file begins once the zero is taken
            bench.ask("/api/plan/answer", {"question": run["question"]["id"], "answer": "y"})
            bench.until(lambda state: "Point 1 of 2" in state["run"]["messages"])
        bench.ask("/api/plan/stop", {})
        bench.until(lambda state: not state["run"]["running"])
