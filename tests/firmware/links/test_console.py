import json
import tracemalloc
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nozzlefw import jsontext
from nozzlefw.reading import FIELDS, OPTIONAL_FIELDS
from nozzlemeter import Point, Reference, Refused
from nozzlemeter.client.reading import NAMES
from tests.support import Rig


def test_a_line_is_plain_json_closed_by_the_crc_of_what_comes_before():
    rig = Rig()
    rig.bench.send(b"stream\n")
    rig.run(0.5)
    line = rig.bench.receive().splitlines()[-1]
    message = json.loads(line)
    assert int(message["crc"], 16) == zlib.crc32(line.partition(b',"crc"')[0])
    assert list(message) == [
        "type",
        *(n for n in FIELDS if n not in OPTIONAL_FIELDS),
        "notices",
        "crc",
    ]
    assert ("time_utc", *FIELDS) == NAMES


@pytest.mark.parametrize(
    "typed",
    [b"Nozzles 1 3\r", b"nozzle\x7f\x08les 1 3\r\n", b' {"cmd": "nozzles", "open": [3, 1]} \n'],
)
def test_a_person_can_type_a_command(typed):
    (reply,) = Rig().type(typed)
    assert (reply["ok"], reply["open"]) == (True, [1, 3])


@pytest.mark.parametrize("request_id", [7, "a b", None, 2**40, [1]])
def test_a_reply_carries_its_id(request_id):
    for command in ("identify", "read", "nonsense"):
        (reply,) = Rig().type(json.dumps({"id": request_id, "cmd": command}).encode() + b"\n")
        assert reply["id"] == request_id


def test_requests_sent_together_are_all_answered():
    lines = b"".join(b'{"id":%d,"cmd":"get"}\n' % number for number in range(12))
    assert [reply["id"] for reply in Rig().type(lines)] == list(range(12))


@pytest.mark.parametrize(
    ("line", "error"),
    [
        (b"fly", "unknown_command"),
        (b'{"cmd":["read"]}', "unknown_command"),
        (b'{"cmd":"read"', "bad_request"),
        (b'{"cmd":"read","cmd":"zero"}', "bad_request"),
        (b'{"cmd":"nozzles","opne":[2]}', "bad_request"),
        (b'{"cmd":"nozzles","open":[2],"crc":"00000000"}', "bad_request"),
        (b'{"cmd":"nozzles","open":[2 3]}', "bad_request"),
        (b'{"cmd":"nozzles","open":[2,4]}', "bad_value"),
        (b'{"cmd":"set","settings":{"rate_hz":NaN}}', "bad_request"),
        (b'{"cmd":"set","settings":{"name":"\xff"}}', "bad_request"),
        (b'{"cmd":"set","settings":{"rate_hz":5,"damping_s":1e999}}', "bad_value"),
        (b'{"cmd":"set","settings":{"rate_hz":5},"replace":true}', "bad_value"),
        (b'{"cmd":"supply","input":"dp","value":3}', "not_supplied"),
        (b'{"cmd":"steady","quantity":"unit_dp_pa"}', "bad_value"),
        (b'{"cmd":"set","settings":' + b"[" * 3000 + b"]" * 3000 + b"}", "bad_request"),
        (b"x" * 9000, "too_long"),
    ],
    ids=lambda value: value[:40] if isinstance(value, bytes) else None,
)
def test_a_bad_request_gets_a_short_refusal_and_changes_nothing(line, error):
    rig = Rig()
    (reply,) = rig.type(line + b"\n")
    assert (reply["ok"], reply["error"]) == (False, error)
    assert len(reply["message"]) < 120
    assert (rig.meter.get_settings(), rig.read().open_mask) == (rig.settings, 1)


def test_an_endless_line_takes_bounded_memory():
    rig = Rig()
    rig.read()
    tracemalloc.start()
    for _ in range(60):
        rig.bench.send(b"[" * 2000)
        rig.run(0.01)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not rig.bench.to_board
    assert peak_bytes < 40_000
    assert rig.type(b"\n")[0]["error"] == "too_long"


def test_set_changes_only_what_it_names_and_outlives_a_restart():
    rig = Rig(damping_s=3)
    rig.meter.request("set", settings={"rate_hz": 25, "damping_s": None})
    rig.bench.power_cycle()
    assert rig.meter.get_settings() == rig.settings | {"rate_hz": 25, "damping_s": 0}
    with pytest.raises(Refused, match=r"nozzles\[2\]\.diameter_m: must be from"):
        rig.meter.request("set", settings={"nozzles": [{"diameter_m": 0.1}, {"diameter_m": 50}]})


@pytest.mark.parametrize("rate_hz", [1, 7, 10, 30, 39, 50])
def test_the_rate_is_kept(rate_hz):
    rig = Rig(rate_hz=rate_hz, unit_dp={"channel": 1, "range": [0, 500]})
    rig.read()
    readings = rig.stream(6)
    assert len(readings) == pytest.approx(6 * rate_hz, abs=1)
    assert {reading.state for reading in readings} == {"good"}
    assert len({reading.dp_pa for reading in readings}) > 3


def test_stop_stops_and_read_lists_the_nozzles():
    rig = Rig()
    rig.stream(0.5)
    assert [message["type"] for message in rig.type(b"stop\n", 1)] == ["reply"]
    reading, (first, second, _) = rig.meter.read_nozzles()
    assert first["velocity_ms"] == pytest.approx(reading.velocity_ms, rel=1e-5)
    assert first["reynolds"] == pytest.approx(1.199 * 19.99 * 0.1 / 18.19e-6, rel=0.002)
    assert (second["open"], second["discharge_coefficient"]) == (False, None)


def test_a_reading_worse_than_the_required_accuracy_is_flagged():
    rig = Rig(accuracy={"required_pct": 2.5})
    assert rig.read().flags == ("uncertainty_high",)
    rig.fan.aim(dp_pa=600.0)
    assert rig.read(0.2).state == "good"


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**20), 10**20)
    | st.text()
    | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(st.text(), values, max_size=4), st.booleans())
def test_members_agree_with_pythons_json(document, escaped):
    text = json.dumps(document, ensure_ascii=escaped).encode()
    assert json.loads(jsontext.join(jsontext.members(text))) == document


def test_the_uncertainty_follows_a_creeping_dp_and_other_nozzles():
    rig = Rig(rate_hz=50, options={"seed": None})
    rig.read()
    for step in range(60):
        rig.fan.aim(dp_pa=40 + step * 0.07)
        if step == 30:
            rig.meter.open_nozzles([2])
        got = rig.read(0.02)
        point = Point(
            got.dp_pa, got.pressure_pa, got.temperature_c, got.rh_pct, open_mask=got.open_mask
        )
        expected_pct = Reference(rig.settings).compute(point)["uncertainty_pct"]
        assert got.uncertainty_pct == pytest.approx(expected_pct, rel=0.004)


@pytest.mark.parametrize("failing", ["_member", "_quoted"])
def test_a_memory_error_while_printing_leaves_no_old_text_for_the_next_reading(failing):
    rig = Rig()
    rig.stream(1)
    module = rig.bench.firmware.load("nozzlefw.links.reading_json")
    working = getattr(module, failing)

    def fail_once(*_):
        setattr(module, failing, working)
        raise MemoryError

    app = rig.bench.app
    formatter, before = app.console.formatter, app.meter.reading
    after = before._replace(notices=0, conditions=(9e4, *before.conditions[1:]))
    if failing == "_member":
        after = after._replace(notices=before.notices)
    formatter.members(b"", before, ())
    setattr(module, failing, fail_once)
    with pytest.raises(MemoryError):
        formatter.members(b"", after, ())
    assert formatter.members(b"", after, ()) == module.ReadingFormatter().members(b"", after, ())
