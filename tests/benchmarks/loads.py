"""What users put a board through, on an emulated one. Times are emulated."""

import struct
from dataclasses import dataclass
from itertools import pairwise

from nozzlefw.settings import check
from nozzlemeter import Meter, Refused, load_config
from nozzlemeter.bench.air import stepping_fan
from nozzlemeter.bench.pico import PicoBench, board_of, deployed_files
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.resources import EXAMPLES
from tests.benchmarks.heap_watch import HeapWatch
from tests.support import frame, words, write_frame

# Not quite 10 Hz, so that polls walk through every phase of the readings and the collections.
POLL_PERIOD_S = 0.0993
STEADY_S = 4
STALL_S = 3.0
HELD_M3S = 0.17
ESP32_HEAP_BYTES = 164_000


def _calibrated(low_pa, high_pa, **table):
    steps = [low_pa + (high_pa - low_pa) * step / 10 for step in range(11)]
    points = [[pa, round(pa * 1.0013 + 0.07, 3)] for pa in steps]
    return table | {
        "range": [low_pa, high_pa],
        "calibration": points,
        "calibration_date": "2026-06-01",
    }


# A well-equipped chamber: 12 named nozzles, four analog inputs, three calibrated, and a probe.
LAB = {
    "method": "chamber",
    "name": "Big chamber",
    "rate_hz": 50,
    "nozzles": [
        {
            "diameter_m": round(0.02543 + 0.01107 * index, 5),
            "name": f"Nozzle SN {4400 + index}",
            "factor": round(1.001 + index % 9 / 1000, 3),
            "open": index in (3, 5),
        }
        for index in range(12)
    ],
    "dp": _calibrated(0, 1000),
    "gauge": _calibrated(-2500, 2500, channel=1),
    "unit_dp": _calibrated(0, 2500, channel=2),
    "aux": {"channel": 3, "unit": "rpm", "range": [0, 5000]},
    "temperature": {"source": "ds18b20"},
}


def cart_settings(**changes):
    return check(load_config(EXAMPLES / "cart.toml") | changes)


class Plc:
    """Reads 62 I-P registers and writes in turn, and asks again only after a reply."""

    def __init__(self, bench, write):
        self._line, self._bench = bench.line, bench
        self._requests = [(frame(3, words(100, 62)), 5 + 2 * 62), (write, 8)]
        self.polls = self.unanswered = 0
        self.waits_s = []  # for each reply, when the request ended and when the reply began

    def poll(self):
        request, reply_bytes = self._requests[self.polls % 2]
        self._line.send(request)
        self._bench.run(POLL_PERIOD_S)
        reply, end_s = self._line.receive(), self._bench.now_s() + 0.3
        while not reply and self._bench.now_s() < end_s:
            self._bench.run(0.004)
            reply = self._line.receive()
        self.polls += 1
        self.unanswered += len(reply) != reply_bytes
        if reply:
            end_s = self._line.request_end_s
            self.waits_s.append((end_s, end_s + self._line.reply_delays_s[-1]))

    def worst_wait_between_writes_s(self):
        """The longest wait for a reply during which the flash was neither erased nor written."""
        writes_s = self._bench.flash_writes_s
        return max(
            end_s - start_s
            for start_s, end_s in self.waits_s
            if not any(start_s - seconds < at_s < end_s for at_s, seconds in writes_s)
        )


@dataclass(frozen=True)
class Load:
    """A config that streams its readings. With a fan it holds a flow, and otherwise the flow steps.

    If `is_polled`, a PLC polls it and the host asks for `status` once a second.
    """

    document: dict
    is_polled: bool = True


class LoadedBoard:
    """An emulated board that has started under a load, and runs on in `work`."""

    def __init__(self, image, load):
        self.settings = settings = check(load.document)
        air = None if settings.get("fan") else stepping_fan(settings)
        self.bench = PicoBench(image, settings, air)
        self.plc = Plc(self.bench, write_frame(302, struct.pack(">ff", HELD_M3S, 0.004)))
        self.readings = []
        self._is_polled = load.is_polled

    def __enter__(self):
        self.meter = Meter(VirtualPort(self.bench), timeout_s=20)
        self.boot_s = -self.meter.read().uptime_s + self.bench.now_s()
        if self.settings.get("fan"):
            hold_flow(self.meter, HELD_M3S)
        self.meter.start_stream()
        return self

    def __exit__(self, *_):
        self.meter.close()
        self.bench.close()

    def work(self, seconds):
        """Run for about that many whole seconds, and return the CPU's load in percent."""
        bench = self.bench
        start_s, awake_s = bench.now_s(), bench.awake_s()
        for _ in range(seconds):
            if self._is_polled:
                bench.send(b'{"id":1,"cmd":"status"}\n')
                for _ in range(10):
                    self.plc.poll()
            else:
                bench.run(1)
            self.readings.extend(iter(lambda: self.meter.next_reading(1e-5), None))
        return 100 * (bench.awake_s() - awake_s) / (bench.now_s() - start_s)

    def readings_lost(self, status):
        counters = status["counters"]
        holes = sum(b.seq - a.seq - 1 for a, b in pairwise(self.readings))
        return counters["readings_skipped"] + max(holes, counters["readings_dropped"])


def run_quietly(image, load):
    """Measure a load that has no PLC, after a second in which it settles."""
    with LoadedBoard(image, load) as board:
        board.work(1)
        cpu_pct = board.work(STEADY_S)
        status = board.meter.status()
    return {
        "CPU, %": cpu_pct,
        "readings lost": board.readings_lost(status),
        "task errors": status["counters"]["task_errors"],
        "live heap, KB": status["heap_used_bytes"] / 1024,
    }


def run_with_a_stall(image, load):
    """Measure a polled load: steady work, a stall of the host, 3 s to catch up, and then a push."""
    with LoadedBoard(image, load) as board:
        bench, meter, plc = board.bench, board.meter, board.plc
        heap, start_s = HeapWatch(bench), bench.now_s()
        cpu_pct = board.work(STEADY_S)
        bench.faults.set("console-stall")
        end_s = bench.now_s() + STALL_S
        while bench.now_s() < end_s:
            plc.poll()
        bench.faults.set("console-stall", False)
        board.work(3)
        end_s, delays_s = bench.now_s(), list(bench.line.reply_delays_s)
        behind_s = end_s - board.boot_s - board.readings[-1].uptime_s
        status = meter.status()
        push_s = bench.now_s()
        is_pushed = _push(meter, board.settings | {"name": "Pushed"})
        push_s = bench.now_s() - push_s
        after = meter.status()
    return {
        "CPU, %": cpu_pct,
        "worst reply, ms": 1000 * plc.worst_wait_between_writes_s(),
        "worst reply with flash writes, ms": 1000 * max(delays_s),
        "least free heap, KB": heap.least_free_bytes(start_s, end_s) / 1024,
        "lag after the stall, s": behind_s,
        "readings lost": board.readings_lost(status),
        "polls unanswered": plc.unanswered,
        "task errors": after["counters"]["task_errors"],
        "last error": after["last_error"],
        "the fan's mode": status.get("fan", {}).get("mode"),
        "the push succeeds": is_pushed,
        "the push, s": push_s,
    }


def push_to_a_plain_meter(image, settings):
    plain = check({"method": "chamber", "nozzles": [{"diameter_m": 0.1}]})
    with Meter(VirtualPort(PicoBench(image, plain)), timeout_s=20) as meter:
        before, refusal = meter.read(), ""
        try:
            meter.set_settings(settings)
        except Refused as error:
            refusal = str(error)
        after = meter.read()
    runs_on = (after.state, after.settings_id, after.boot) == ("good", before.settings_id, 1)
    return {"refusal": refusal, "the old settings run on": runs_on}


def with_small_heap(files):
    spare = f"gc.mem_free() + gc.mem_alloc() - {ESP32_HEAP_BYTES}"
    return files | {
        "main.py": f"import gc\nballast = bytearray({spare})\n".encode() + files["main.py"]
    }


def pushes_in_a_small_heap(image, document, count=3):
    """How many succeed, one after another, with the heap cut to a classic ESP32's."""
    settings = check(document)
    files = with_small_heap(deployed_files(settings, board_of(image)))
    bench = PicoBench(image, settings, files=files)
    with Meter(VirtualPort(bench), timeout_s=20) as meter:
        meter.read()
        meter.start_stream()
        pushed = [_push(meter, settings | {"name": f"Push {number}"}) for number in range(count)]
        bench.run(2)
        status = meter.status()
    ballast_bytes = HeapWatch(bench).total_bytes - ESP32_HEAP_BYTES
    return {
        f"pushes that succeed, of {count}": sum(pushed),
        "task errors": status["counters"]["task_errors"],
        "live heap, KB": (status["heap_used_bytes"] - ballast_bytes) / 1024,
    }


def hold_flow(meter, flow_m3s):
    meter.wait_for_nozzles()
    meter.pause(0.5)
    while meter.read().state == "function_check":  # a zero at the start
        meter.pause(0.3)
    meter.request("hold", quantity="flow_m3s", setpoint=flow_m3s)


def _push(meter, settings):
    try:
        settings_id = meter.set_settings(settings)
    except Refused as refusal:
        print("refused:", refusal)
        return False
    reading = meter.read()
    return reading.settings_id == settings_id and reading.state != "failure"
