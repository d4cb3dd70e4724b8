"""The values besides a flow's inputs that a test needs at each point, and their usual names."""

from nozzlefw import flags
from nozzlemeter.calc.inputs import INPUTS, Input


def _input(option: str, unit: str, example: str, names: str, setting: str = "") -> Input:
    is_relative = unit == "Pa"
    return Input(option, unit, example, setting, flags.CONDITIONS_OUT_OF_RANGE, names, is_relative)


_OTHER_METER = (
    "othermeter othermeterflow othermeterreading meter meterflow meterreading indicated "
    "indicatedflow dut dutflow dutreading uut uutflow uutreading mut meterundertest"
)
POINT_INPUTS = {
    # This is `unit_dp_pa` under the many names that tests give it. `calc` knows only two of them.
    "measured_pa": _input(
        "--unit-dp",
        "Pa",
        "200Pa",
        "unitdp chamberpressure chamberstaticpressure ps ps7 ps8 pt8 psf sp fsp static "
        "staticpressure fanstatic fanstaticpressure fanpressure ductpressure ductstaticpressure "
        "ductdp resistance pressuredrop filterdp dpfilter filterpressuredrop devicedp dpunit "
        "fansp fanps chambersp ductsp staticpress",
        "unit_dp",
    ),
    "test_pressure_pa": _input("--test-pressure", "Pa", "500Pa", "testpressure setpoint target"),
    "tare_pa": _input("--tare", "Pa", "12Pa", "tare taredp emptyduct emptyductdp"),
    "speed_rpm": _input("--speed", "rpm", "1450rpm", "n rpm speed fanspeed shaftspeed", "speed"),
    "power_w": _input(
        "--power",
        "W",
        "250W",
        "power fanpower shaftpower brakepower bhp inputpower powerinput motorpower motorinput "
        "electricpower electricalpower",
        "power",
    ),
    "torque_nm": _input("--torque", "Nm", "1.5Nm", "torque shafttorque"),
    "room_temperature_c": _input(
        "--room-temperature",
        "C",
        "21C",
        "td0 troom roomtemp roomtemperature roomdrybulb roomdb tamb ambient ambienttemp "
        "ambienttemperature ambientdrybulb roomtdb tdbroom dbroom drybulbroom temproom",
    ),
    "room_wet_bulb_c": _input(
        "--wet-bulb",
        "C",
        "15C",
        "tw0 roomwetbulb roomwb ambientwetbulb roomtwb twbroom wbroom wetbulbroom",
    ),
    # A fan test takes this as the dry bulb at the nozzles, if the table has no other.
    "chamber_temperature_c": _input(
        "--temperature",
        "C",
        "21C",
        "td5 tchamber chambertemp chambertemperature chamberdrybulb chamberdb chambertdb "
        "tdbchamber dbchamber drybulbchamber tempchamber",
    ),
    # The other meter of a verification has one entry for each kind of flow that it may show.
    "other_flow_m3s": _input("--other-meter", "m3/s", "500cfm", _OTHER_METER),
    "other_std_flow_m3s": _input("--other-meter", "std m3/s", "500scfm", _OTHER_METER),
    "other_mass_flow_kgs": _input("--other-meter", "kg/s", "0.3kg/s", _OTHER_METER),
}
ALL_INPUTS = INPUTS | POINT_INPUTS
