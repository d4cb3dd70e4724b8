"""The page, in headless Chromium."""

import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.panel_support import read_rows

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# These keep Chromium itself off the network.
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
NUMBER = re.compile(r"^\d+\.\d+$")
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="THE DASHBOARD WAS NOT TESTED IN A BROWSER: no chromium on PATH"
)
expect.set_options(timeout=15_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS.split())


@pytest.fixture
def visit(browser):
    """Opens a dashboard as a tablet. No script may fail, and nothing may come from elsewhere."""
    page = browser.new_page(viewport={"width": 820, "height": 1100}, has_touch=True)
    errors, urls = [], set()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: urls.add(request.url.split("/")[2]))

    def open_page(dashboard, query=""):
        page.goto(f"http://127.0.0.1:{dashboard.port}/{query}")
        expect(page.locator("#flow")).to_have_text(NUMBER)
        return page

    yield open_page
    page.close()
    assert (errors, len(urls)) == ([], 1)


def assert_no_numbers(page):
    """At once, without waiting."""
    texts = page.evaluate(
        "[...document.querySelectorAll('#flow, #uncertainty, dd span')].map(e => e.textContent)"
    )
    assert set(texts) == {"–", ""}
    assert page.locator("#steady").is_hidden()
    assert page.locator("#zero").is_disabled()


def test_a_days_work_on_a_tablet_with_a_token(start, visit):
    dashboard = start(listen="0.0.0.0:0")
    page = visit(dashboard, f"?token={dashboard.access.token}")
    expect(page.locator("#steady")).to_have_text("Steady")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#uncertainty")).to_contain_text("%, k = 2")
    expect(page.locator("h1")).to_have_text("<img src=x> & co")
    first, second = page.get_by_role("switch").all()
    expect(first).to_contain_text("<b>left</b>")

    before = float(page.locator("#flow").text_content())
    second.tap()
    expect(second).to_be_checked()
    assert float(page.locator("#flow").text_content()) / before == pytest.approx(1.25, abs=0.01)

    page.locator("#log").tap()
    expect(page.locator("#log-status")).to_contain_text("Logging to sim-")
    page.locator("#zero").tap()
    expect(page.locator("#command-note")).to_contain_text("stop the fan")
    page.get_by_role("button", name="Stopped").tap()
    expect(page.locator("#flow")).to_have_text("0")
    page.locator("#zero").tap()
    expect(page.locator("#command-note")).to_contain_text("Zeroed: dp read")
    page.get_by_role("button", name="Stop logging").tap()
    expect(page.locator("#log-status")).to_contain_text("Saved")

    for width in (360, 820, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert min(b.bounding_box()["height"] for b in page.locator("button:visible").all()) >= 44


def test_no_old_number_stays(dashboard, visit):
    page = visit(dashboard)
    state, flow, faults = page.locator("#state"), page.locator("#flow"), dashboard.bench.faults

    faults.set("dp-open-wire")
    expect(page.locator("#details")).to_contain_text("A0 gives no signal")
    assert (state.text_content(), flow.text_content()) == ("Failure", "–")
    faults.set("dp-open-wire", False)
    expect(flow).to_have_text(NUMBER)
    gap = page.evaluate("""() => {
        const points = [[30, 1, 1, true, false], [20, 2, 2, true, true], [10, 1, 1, true, false]];
        drawTrend($("trend"), { window_s: 120, points });
        return document.querySelector("path.good").getAttribute("d");
    }""")
    assert gap.count("L") == 1

    faults.set("console-unplug")
    expect(state).to_have_text("The meter is gone")
    assert_no_numbers(page)
    faults.set("console-unplug", False)
    expect(flow).to_have_text(NUMBER)

    dashboard.server.close()
    expect(state).to_have_text("No connection")
    assert_no_numbers(page)
    dashboard.serve()
    expect(flow).to_have_text(NUMBER)

    # A network that swallows requests, and gives no error.
    page.route("**/api/state", lambda route: None)
    expect(state).to_have_text("No connection", timeout=4000)
    assert_no_numbers(page)


def test_a_tablet_that_slept_wakes_with_nothing_old(dashboard, visit):
    page = visit(dashboard)
    put_away = "document.dispatchEvent(new Event('visibilitychange')), $('flow').textContent"
    assert page.evaluate(put_away) == "–"
    expect(page.locator("#flow")).to_have_text(NUMBER)

    # A sleep with no event: only the wall clock moves on, and an answer from before it arrives.
    shown = page.evaluate("""async () => {
        const [realFetch, realNow] = [fetch, Date.now];
        await new Promise((slept) => {
            window.fetch = async (...request) => {
                const response = await realFetch(...request);
                window.fetch = () => new Promise(() => {});
                Date.now = () => realNow() + 3600e3;
                slept();
                return response;
            };
        });
        await new Promise((done) => setTimeout(done, 300));
        return $("flow").textContent;
    }""")
    assert shown == "–"


def test_an_alarm_and_the_analog_output_are_shown_and_commanded(start, visit):
    dashboard = start(
        more='[[alarm]]\nhigh = "1 cfm"\ndelay = "0 s"\n'
        '[analog_output]\noutput = "mcp4725"\nrange = ["0 cfm", "1000 cfm"]\n'
    )
    page = visit(dashboard)
    expect(page.locator("#output-lines .bad")).to_contain_text("Alarm 1: RAISED, high")
    page.get_by_role("button", name="Test 50 %").tap()
    expect(page.locator("#output-lines")).to_contain_text("12.00 mA, a loop test")
    assert dashboard.bench.rig.models["analog_output"]() == pytest.approx(12, abs=0.01)
    page.get_by_role("button", name="End test").tap()
    expect(page.locator("#output-lines")).not_to_contain_text("loop test")
    for action in ("nozzles-auto", "explode"):
        assert dashboard.ask("/api/outputs", {"action": action})[0] == 400


def test_the_meters_fan_is_held_and_stopped(start, visit):
    dashboard = start(more='[fan]\noutput = "pwm"\n')
    page = visit(dashboard)
    page.fill("#target", "40 %")
    page.press("#target", "Enter")
    expect(page.locator("#control-status")).to_contain_text("By hand")
    page.tap("#stop-fan")
    expect(page.locator("#control-status")).to_have_text("Off")


def test_the_simulated_display_and_its_buttons(start, visit):
    dashboard = start(more="[display]\n")
    page = visit(dashboard)

    def wait_for(number, text):
        """In the canvas's own pixels."""
        end_s = time.monotonic() + 20
        while True:
            pixels = page.evaluate(
                "[...document.getElementById('screen').getContext('2d').getImageData(0, 0, 128, 64)"
                ".data].filter((_, n) => n % 4 == 3).map(alpha => alpha ? '#' : '.').join('')"
            )
            rows = read_rows([pixels[at : at + 128] for at in range(0, 8192, 128)])
            if " ".join(rows[number].split()).startswith(text):
                return
            assert time.monotonic() < end_s, rows
            page.wait_for_timeout(100)

    wait_for(6, "Nozzle 1 open")
    page.tap("#display [value=next]")
    wait_for(0, "Nozzles")
    page.click("#display [value=set]")
    page.press("#display [value=next]", "Space")
    page.click("#display [value=set]")
    wait_for(2, ">2 50mm OPEN")
    page.mouse.down()
    wait_for(6, "Nozzle 1,2 open")
    page.mouse.up()
    expect(page.locator("#nozzles button").nth(1)).to_have_attribute("aria-checked", "true")
    assert dashboard.ask("/api/button", {"button": "up", "down": True})[0] == 400
