"""What each page of the display shows, and what the buttons do on it.

A page is a generator that yields its rows, with the title first. It yields None where longer work
may pause. The pages of the fan and of the tests have modules of their own, and are `FormPage`s.
"""

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.drivers.oled import COLUMNS, LARGE_DIGITS
from nozzlefw.parts.display.text import advice_text, ends, figure, flow_of, nozzle_list, wrapped
from nozzlefw.refusal import Refusal
from nozzlefw.schema import SettingsError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from nozzlefw.drivers.oled import ScreenRow
    from nozzlefw.meter import Meter
    from nozzlefw.parts.display.form import FormPage
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

    PageRows = Iterator[ScreenRow | None]

NEXT = const(1)
SET = const(2)
STOP = const(4)
_STATES = ("Good", "!Maintenance", "!Out of spec", "!Function check", "!FAILURE")
_POINTS = {"saving": "Saving point", "not_steady": "!Point not steady"}
# For how long a point's outcome is shown, an untouched edit is kept, and advice is reused.
_OUTCOME_S = const(10)
_EDIT_S = const(30)
_ADVICE_S = const(4)
_LIST_ROWS = const(5)
# Indexes in a reading's `flows`, and in its `conditions`.
_VELOCITY = const(6)
_UNCERTAINTY = const(7)
_DENSITY = const(3)


class Pages:
    def __init__(
        self, meter: "Meter", layout: "Table", tests: "list[FormPage]", fan_page: "FormPage | None"
    ) -> None:
        """`layout` has the units and formats that `config._layout` works out from the settings."""
        self.meter = meter
        self._layout = layout
        self._fan: Any = meter.parts.get("fan")
        self._recorder: Any = meter.parts.get("recorder")
        self._order: list[Any] = [self._flow]
        self._order += tests
        self._order += [self._nozzles, fan_page] if fan_page else [self._nozzles]
        if self._recorder:
            self._order.append(self._recording)
        self._order += [self._zero, self._air, self._totals, self._faults]
        self._pressed_s = self._point_s = 0
        self._point = "none"
        # The last two rows of the flow's page, after the values that they were made from, and
        # whether the last is advice.
        self._footer: tuple[object, str, str, bool] = None, "", "", False
        self._page = 0
        self._cursor: int = 0
        self._refusal: str = ""
        self._has_zeroed = False
        self._edit: list[int] = []  # 1 for each nozzle that is to be open

    # The buttons

    def go_home(self) -> None:
        self._refusal = ""
        if not self.is_busy():
            self._turn_to(0)

    def is_busy(self) -> bool:
        """Whether a test is at work on the present page."""
        page = self._form_page()
        return bool(page and page.is_busy())

    def _form_page(self) -> "FormPage | None":
        page = self._order[self._page]
        return page if hasattr(page, "form") else None

    def stop_fan(self) -> None:
        if self._fan:  # even one that is off, which a plan or a PLC may be about to start
            self._fan.trip("stop_button")

    def press(self, button: int, is_long: bool) -> None:
        self._pressed_s = self.meter.uptime_s
        if button == STOP and self._recorder:
            self._recorder.cancel_point()
        page = self._form_page()
        if button == STOP and page and page.stop_press():
            self._refusal = ""
        elif button == STOP or (button == NEXT and is_long):
            self.go_home()
        elif self._refusal:
            self._refusal = ""
        elif button == NEXT and page and (page.form or page.is_busy()):
            page.next_press()
        elif button == NEXT and self._edit:
            self._cursor = (self._cursor + 1) % len(self._edit)
        elif button == NEXT:
            self._turn_to((self._page + 1) % len(self._order))
        elif button == SET and is_long:
            try:
                if not page:
                    self._long_press(self._order[self._page])
                elif page.long_press():
                    self.go_home()
            except Refusal as refusal:
                self._refusal = refusal.message
            except SettingsError as error:
                self._refusal = str(error)
        elif button == SET and page:
            page.short_press()
        elif button == SET:
            self._short_press(self._order[self._page])

    def _turn_to(self, page: int) -> None:
        left = self._form_page()
        if left:
            left.leave()
        self._page, self._cursor, self._refusal, self._has_zeroed = page, 0, "", False
        self._edit = []

    def _short_press(self, page: "Any") -> None:
        """Act on a short press of Set. It edits or scrolls, and never changes the meter."""
        edit, meter = self._edit, self.meter
        if edit:
            edit[self._cursor] = 1 - edit[self._cursor]
        elif page == self._nozzles:
            mask = meter.retained.open_mask or 0
            self._edit = [mask >> n & 1 for n in range(meter.nozzle_count)]
        else:
            self._cursor += 1

    def _long_press(self, page: "Any") -> None:
        """Act on a long press of Set, which carries out the page's command."""
        edit, meter, recorder = self._edit, self.meter, self._recorder
        if page == self._zero:
            if self._fan and self._fan.is_on and not meter.zeroing.valve:
                raise Refusal("interlock", "stop the fan first")
            meter.zeroing.start()
            self._has_zeroed = True
        elif page == self._recording:
            recorder.set_recording(not recorder.is_recording)
        elif page == self._flow and recorder:
            self._point_s = -_OUTCOME_S  # stop showing the last point's outcome
            recorder.take_point()
        elif not edit:
            self._short_press(page)
        else:
            meter.set_open(sum(bit << n for n, bit in enumerate(edit)))
            self.go_home()

    # The screen

    def rows(self, reading: "Reading", mark: str) -> "PageRows":
        """Yield the rows of the present page. `mark` is the spinner's character for this frame."""
        now_s = self.meter.uptime_s
        form_page = self._form_page()
        is_editing = self._edit or (form_page and form_page.form)
        if (is_editing or self._refusal) and now_s - self._pressed_s > _EDIT_S:
            self.go_home()
        if self._recorder and self._recorder.point != self._point:
            self._point, self._point_s = self._recorder.point, now_s
        form_page = self._form_page()
        draw = form_page.rows if form_page else self._order[self._page]
        page = self._refused() if self._refusal else draw(reading)
        running = " FAN" if self._fan and self._fan.is_on else ""
        running += " REC" if self._recorder and self._recorder.is_recording else ""
        yield ends(str(next(page)), running + " " + mark, "")
        yield from page

    def _refused(self) -> "PageRows":
        yield "Refused"
        yield from wrapped(self._refusal)

    def _flow(self, reading: "Reading") -> "PageRows":
        yield self._layout["flow"][2]
        flow = flow_of(reading, self._layout)
        text = figure(flow and flow * self._layout["flow"][3], 4, LARGE_DIGITS - 1 if flow else 0)
        if len(text) > LARGE_DIGITS + ("." in text):
            text = "----"
        for third in range(3):
            yield text, third
        uncertainty = reading.flows[_UNCERTAINTY]
        known = ""
        if uncertainty is not None:
            known = ">999%" if uncertainty > 999 else "+/-%s%%" % figure(uncertainty, 2, 1)
        has_flow = reading.state < flags.FUNCTION_CHECK
        yield ends(known, "steady" if reading.steady else "unsteady") if has_flow else ""
        yield _STATES[reading.state]
        mask = reading.open_mask
        # These two rows are most of a frame's work, and seldom change.
        basis = (
            mask,
            reading.flags,
            reading.flags2,
            reading.notices,
            reading.uptime_s[0] // _ADVICE_S,
        )
        if basis != self._footer[0]:
            best = mask or 0
            for tried in self._advised_sets(reading, best) if best else ():
                best = tried
                yield None
            hint = advice_text(mask or 0, best)
            yield None
            self._footer = (
                basis,
                self._open_row(mask),
                hint or self._first_concern(reading),
                bool(hint),
            )
        point = self._point_row()
        # Advice comes from a flow, so air is moving and nobody should reach in yet.
        yield "Stop air, then:" if self._footer[3] and not point else self._footer[1]
        yield point or self._footer[2]

    def _advised_sets(self, reading: "Reading", mask: int) -> "Any":
        """Return the steps of the search for better nozzles, as `NozzleChooser.advise` does."""
        dp_flags = self.meter.require_measurement().dp.flags
        velocity_ms, density_kgm3 = reading.flows[_VELOCITY], reading.conditions[_DENSITY]
        return self._layout["chooser"].advise(
            mask, reading.flags, dp_flags, velocity_ms, density_kgm3
        )

    def _open_row(self, mask: int | None) -> str:
        text = (nozzle_list(mask or 0) or ("?" if mask is None else "none")) + " open"
        if len(text) <= len("1,2 open"):
            return "Nozzle " + text
        return text if len(text) <= COLUMNS else "%d nozzles open" % (text.count(",") + 1)

    def _first_concern(self, reading: "Reading") -> str:
        """Return the most important fault or notice as a row, or else a hint."""
        if reading.notices & flags.FAN_STOPPED:
            return "!Fan stopped"
        if reading.notices & flags.SETPOINT_OUT_OF_REACH:
            return "!Out of reach"
        names = flags.names_of(reading.flags, reading.flags2)
        names = names or flags.notice_names(reading.notices & self._layout["urgent"])
        if names:
            return names[0].replace("_", " ") if len(names[0]) <= COLUMNS else "See Faults"
        return "Hold Set: point" if self._recorder else ""

    def _point_row(self) -> str:
        """Return a row on a point that is being taken or has just ended, or ""."""
        recorder, point = self._recorder, self._point
        if point == "averaging":
            return "Point %d%%" % recorder.point_pct()
        if point == "none" or (
            point != "saving" and self.meter.uptime_s - self._point_s >= _OUTCOME_S
        ):
            return ""
        return self._point_outcome()

    def _point_outcome(self) -> str:
        if self._point == "saved":  # which the recorder says only once it is in the flash
            return "Point %d saved" % self._recorder.files.points
        return _POINTS.get(self._point, "!Point NOT saved")

    def _nozzles(self, reading: "Reading") -> "PageRows":
        yield "Nozzles"
        edit, cursor, mask = self._edit, self._cursor, reading.open_mask
        sizes, unit = self._layout["diameters"], self._layout["length"]
        first = cursor - cursor % _LIST_ROWS
        for n in range(first, first + _LIST_ROWS):
            if n >= len(sizes):
                yield ""
                continue
            is_open = edit[n] if edit else (mask or 0) >> n & 1
            place = "OPEN" if is_open else "?" if mask is None and not edit else "-"
            label = "%d %.4g%s" % (n + 1, sizes[n], unit)
            yield ends((">" if edit and n == cursor else " ") + label, place)
        yield "Set: change"
        yield "Hold Set: apply" if self._edit else ""

    def _recording(self, _: "Reading") -> "PageRows":
        recorder = self._recorder
        yield "Record"
        yield "Recording" if recorder.is_recording else "Stopped"
        yield "!Flash fault" if recorder.problem else "!Full" if recorder.is_full else ""
        yield ends("Used", "%d %%" % recorder.used_pct())
        yield ends("Last point", str(recorder.files.points or "-"))
        yield "" if self._point == "none" else self._point_row() or self._point_outcome()
        yield ""
        yield "Hold Set: " + ("stop" if recorder.is_recording else "start")

    def _zero(self, reading: "Reading") -> "PageRows":
        zeroing = self.meter.zeroing
        yield "Zero"
        yield _value_row(reading, self._layout["air"][0])
        yield ""
        result = zeroing.result if self._has_zeroed else ""
        if result in ("", "running", "done"):
            yield "Zeroed" if result == "done" else result and "Zeroing"
            yield ""
        else:
            yield "!NOT zeroed:"
            yield result.replace("_", " ")
        yield ""
        yield "" if zeroing.valve else "Stop the air."
        yield "Hold Set: zero"

    def _air(self, reading: "Reading") -> "PageRows":
        yield self._layout["fluid"]
        for row in self._layout["air"]:
            yield _value_row(reading, row)

    def _totals(self, reading: "Reading") -> "PageRows":
        yield "Totals"
        for total, (label, unit, per_si) in zip(reading.totals, self._layout["totals"]):
            if total:
                # Six digits are what single precision is sure of.
                value = (total[0] + total[1] / 1e6) * per_si
                yield label
                yield ends(
                    "", "%s %s" % (figure(value, 6, 3) if value < 1e6 else "%.5e" % value, unit), ""
                )
        yield ends("Missed", "%d s" % reading.totals[3])

    def _faults(self, reading: "Reading") -> "PageRows":
        yield "Faults"
        names = flags.names_of(reading.flags, reading.flags2)
        yield None
        lines = []
        for name in names + flags.notice_names(reading.notices):
            lines += wrapped(("*" if name in names else "-") + name.replace("_", " "))
            yield None
        yield _STATES[reading.state]
        screens = (len(lines) + _LIST_ROWS - 1) // _LIST_ROWS or 1
        first = self._cursor % screens * _LIST_ROWS
        yield from (lines + [""] * _LIST_ROWS)[first : first + _LIST_ROWS]
        yield "Set: more" if screens > 1 else ""


def _value_row(reading: "Reading", row: "tuple[Any, ...]") -> str:
    label, group, place, unit, per_si, zero, decimals = row
    value = getattr(reading, group)[place]
    return ends(
        label,
        "%s %s" % (figure(None if value is None else value * per_si + zero, 5, decimals), unit),
    )
