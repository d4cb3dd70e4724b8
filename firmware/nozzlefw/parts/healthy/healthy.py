"""A relay that is on only while the meter and its outputs have no failure."""

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.drivers.pin import Line
    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

_POLL_MS = const(100)


class Healthy(Part):
    def __init__(self, meter: "Meter", relay: "Line") -> None:
        super().__init__()
        self._meter = meter
        self.relay = relay
        self._is_on = False

    def poll(self) -> int:
        reading = self._meter.latest()
        if reading.state == flags.FAILURE or reading.flags2 & flags.OUTPUT_FAULT:
            self._is_on = False
        elif reading.state != flags.FUNCTION_CHECK:  # a function check leaves the relay as it is
            self._is_on = True
        self.relay.set(self._is_on)
        return _POLL_MS

    def stop(self) -> None:
        self.relay.set(False)

    def status(self) -> "Table":
        return {"on": self._is_on}
