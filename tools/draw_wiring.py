"""Draws the wiring of the recommended bench and of the cart: python tools/draw_wiring.py

Each circuit is drawn on its own band to the right of the board. A function takes the y of the
band's first wire, and returns the y at which the next band may begin.
"""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
WIDTH = 980
EDGE = 150  # the x of the board's right side
STYLE = (
    "path,rect{fill:none;stroke:#334;stroke-width:1.5}rect{fill:#fff}.box{fill:#f3f5f8}"
    ".sda{stroke:#1565c0}.scl{stroke:#e08a00}.title{font-weight:bold;font-size:14px}"
    ".rail{fill:#b01818}.note{fill:#566473;font-style:italic}"
)


class Sheet:
    def __init__(self) -> None:
        self._shapes: list[str] = []

    def wire(self, path: str, style: str = "") -> None:
        self._shapes.append(f'<path d="{path}" class="{style}"/>')

    def text(self, x: int, y: int, words: str, anchor: str = "start", style: str = "") -> None:
        self._shapes.append(
            f'<text x="{x}" y="{y}" text-anchor="{anchor}" class="{style}">{words}</text>'
        )

    def rect(self, x: int, y: int, width: int, height: int, style: str = "") -> None:
        self._shapes.append(
            f'<rect x="{x}" y="{y}" width="{width}" height="{height}" class="{style}"/>'
        )

    def dot(self, x: int, y: int) -> None:
        self._shapes.append(f'<circle cx="{x}" cy="{y}" r="3" fill="#334"/>')

    def note(self, x: int, y: int, *lines: str) -> None:
        for number, line in enumerate(lines):
            self.text(x, y + 17 * number, line, style="note")

    def part(
        self, x: int, y: int, title: str, left: str, right: str = "", width: int = 150
    ) -> None:
        """Draw a box whose pins are 24 apart from `y` down. Their names are separated by |."""
        count = max(names.count("|") for names in (left, right))
        self.rect(x, y - 32, width, 46 + 24 * count, "box")
        self.text(x + width // 2, y - 15, title, "middle", "title")
        for names, at, anchor in (left, x + 6, "start"), (right, x + width - 6, "end"):
            for number, name in enumerate(names.split("|")):
                self.text(at, y + 4 + 24 * number, name, anchor)

    def pin(self, y: int, name: str) -> None:
        self.text(EDGE - 6, y + 4, name, "end")

    def ground(self, x: int, y: int) -> None:
        self.wire(f"M{x} {y}v6m-10 0h20m-16 4h12m-8 4h4")

    def rail(self, x: int, y: int, name: str) -> None:
        self.wire(f"M{x - 8} {y}h16")
        self.text(x, y - 5, name, "middle", "rail")

    def in_series(self, x: int, y: int, value: str) -> None:
        """Draw a resistor over a horizontal wire that is already there."""
        self.rect(x, y - 6, 40, 12)
        self.text(x + 20, y - 11, value, "middle")

    def upright(self, x: int, y: int, end_y: int, value: str) -> None:
        """Draw a resistor from a junction at `y`, up or down to `end_y`."""
        middle = (y + end_y) // 2
        self.wire(f"M{x} {y}V{end_y}")
        self.dot(x, y)
        self.rect(x - 6, middle - 13, 12, 26)
        self.text(x + 10, middle + 4, value)

    def pull_down(self, x: int, y: int, value: str = "4.7 kΩ") -> None:
        self.upright(x, y, y + 42, value)
        self.ground(x, y + 42)

    def pull_up(self, x: int, y: int, value: str = "4.7 kΩ") -> None:
        self.upright(x, y, y - 42, value)
        self.rail(x, y - 42, "3.3 V")

    def capacitor(self, x: int, y: int, value: str) -> None:
        self.wire(f"M{x} {y}v18m-10 0h20m-20 6h20m-10 0v18")
        self.dot(x, y)
        self.text(x + 14, y + 26, value)
        self.ground(x, y + 42)

    def save(self, name: str, height: int, footnote: str) -> None:
        self.note(20, height + 6, "Every ground symbol is one point, near the board.", footnote)
        head = (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height + 40}" '
            f'font-family="sans-serif" font-size="12"><style>{STYLE}</style>\n'
            f'<rect width="{WIDTH}" height="{height + 40}" style="stroke:none"/>\n'
            f'<rect x="20" y="14" width="{EDGE - 20}" height="{height - 34}" class="box"/>\n'
            '<text x="85" y="36" text-anchor="middle" class="title">Pico 2</text>'
        )
        (DOCS / name).write_text("\n".join([head, *self._shapes, "</svg>\n"]), encoding="utf-8")


def i2c_bus(sheet: Sheet, taps_y: list[int]) -> None:
    """Draw the bus to the parts at x = 260, whose SDA pins are at `taps_y`."""
    for name, style, x, below in ("GP4 sda", "sda", 225, 0), ("GP5 scl", "scl", 195, 24):
        first, *others = (y + below for y in taps_y)
        sheet.pin(first, name)
        taps = "".join(f"M{x} {y}H260" for y in others)
        sheet.wire(f"M{EDGE} {first}H260M{x} {first}V{others[-1]}{taps}", style)
        for y in (first, *others[:-1]):
            sheet.dot(x, y)


def current_loop(sheet: Sheet, y: int, title: str) -> None:
    sheet.wire(f"M410 {y}H760M910 {y}h30v-14")
    sheet.capacitor(450, y, "100 nF")
    sheet.in_series(540, y, "3.3 kΩ")
    sheet.pull_down(630, y, "120 Ω, 0.05 %")
    sheet.part(760, y, title, "−", "4 to 20 mA  +")
    sheet.rail(940, y - 14, "24 V")


def bare_sensor(sheet: Sheet, y: int, title: str) -> None:
    """Draw a DLHR on a channel of the multiplexer, with that channel's own pull-ups."""
    sheet.wire(f"M410 {y}H680", "sda")
    sheet.wire(f"M410 {y + 24}H680", "scl")
    sheet.pull_up(470, y)
    sheet.wire(f"M570 {y}v24")
    sheet.dot(570, y + 24)
    sheet.wire(f"M570 {y}v-42")
    sheet.rect(564, y - 34, 12, 26)
    sheet.text(580, y - 17, "4.7 kΩ")
    sheet.rail(570, y - 42, "3.3 V")
    sheet.part(680, y, title, "SDA|SCL", "Vs")
    supply_pin(sheet, 830, y)


def supply_pin(sheet: Sheet, x: int, y: int) -> None:
    sheet.wire(f"M{x} {y}h40v-16")
    sheet.rail(x + 40, y - 16, "3.3 V")
    sheet.capacitor(x + 40, y, "100 nF")


def coil_driver(sheet: Sheet, y: int, pin: str, coil: str, *note: str) -> int:
    y += 40
    sheet.pin(y, pin)
    sheet.wire(f"M{EDGE} {y}H340m0 -12v24m6 -28v32m0 -26h16V{y - 30}H420M346 {y + 10}h16v26")
    sheet.pull_down(195, y)
    sheet.in_series(265, y, "220 Ω")
    sheet.ground(362, y + 36)
    sheet.text(370, y + 22, "N-MOSFET")
    sheet.rect(420, y - 42, 130, 24, "box")
    sheet.text(485, y - 26, coil, "middle")
    # The diode's cathode is on the supply.
    sheet.wire(f"M550 {y - 30}h60v-12M400 {y - 30}V{y}H478m0 -7v14l14 -7zm14 0v14m0 -7H575v-30")
    sheet.dot(400, y - 30)
    sheet.dot(575, y - 30)
    sheet.text(485, y + 22, "1N4004", "middle")
    sheet.rail(610, y - 42, "24 V")
    sheet.note(660, y - 26, *note)
    return y + 84


def contact(sheet: Sheet, y: int, pin: str, note: str, is_closed: bool = False) -> int:
    sheet.pin(y, pin)
    blade = "l32 6m-2 2v-8" if is_closed else "l28 -12m2 12"
    sheet.wire(f"M{EDGE} {y}H200{blade}H270")
    sheet.ground(270, y)
    sheet.note(300, y + 4, note)
    return y + 34


def fan(sheet: Sheet, y: int) -> int:
    y += 30
    sheet.pin(y, "GP10 fan")
    sheet.wire(
        f"M{EDGE} {y}H440m0 -14v52l48 -26zM488 {y + 12}H760M440 {y + 24}h-20v40H540V{y + 12}"
    )
    sheet.pull_down(195, y)
    sheet.in_series(265, y, "10 kΩ")
    sheet.capacitor(330, y, "1 µF")
    sheet.text(444, y + 4, "+")
    sheet.text(444, y + 28, "−")
    sheet.wire(f"M464 {y - 1}v-16M464 {y + 25}v10")
    sheet.rail(464, y - 17, "24 V")
    sheet.ground(464, y + 35)
    sheet.text(492, y, "LM358")
    sheet.dot(540, y + 12)
    sheet.rect(470, y + 58, 40, 12)
    sheet.text(490, y + 86, "20 kΩ", "middle")
    sheet.pull_down(420, y + 64, "10 kΩ")
    sheet.part(
        760,
        y + 12,
        "EC fan, or its drive",
        "0 to 10 V|signal ground|enable|enable supply|mains",
        width=180,
    )
    sheet.wire(f"M760 {y + 36}h-30")
    sheet.ground(730, y + 36)
    sheet.wire(f"M760 {y + 60}H700l-28 -12m-2 12h-20v24H760")
    sheet.text(644, y + 64, "run relay", "end")
    sheet.wire(f"M760 {y + 108}H700l-32 6m2 2v-8h-20")
    sheet.text(644, y + 112, "through an emergency stop", "end")
    note = "Its contact is on the fan's enable, above.", "Never switch the fan's ground."
    return coil_driver(sheet, y + 156, "GP11 fan_run", "run relay's coil", *note)


def valves(sheet: Sheet, y: int, last_pin: int) -> int:
    note = "Both three-way valves' coils, in parallel.", "On joins the two ports of dp, and of dp2."
    y = coil_driver(sheet, y, "GP14 zero valve", "zero valves", *note)
    note = f"Build this {last_pin - 15} times, once for each pin", "and its nozzle. On is open."
    return coil_driver(sheet, y, f"GP16 to GP{last_pin}", "nozzle valve", *note)


def rs485(sheet: Sheet, y: int) -> int:
    y += 26
    for number, name in enumerate(("GP0 tx", "GP1 rx", "GP2 driver_enable")):
        sheet.pin(y + 24 * number, name)
        sheet.wire(f"M{EDGE} {y + 24 * number}H300M450 {y + 24 * number}H760")
    sheet.pull_down(195, y + 48)
    sheet.part(300, y, "RS-485, 3.3 V", "DI|RO|DE and /RE", "A|B|GND")
    sheet.part(760, y, "PLC, if any", "D+|D−|common")
    for x in (490, 680):
        sheet.wire(f"M{x} {y}v24")
        sheet.rect(x - 5, y + 5, 10, 14)
        sheet.dot(x, y)
        sheet.dot(x, y + 24)
        sheet.text(x + 10, y + 16, "120 Ω")
    sheet.text(605, y - 8, "twisted pair", "middle")
    return contact(
        sheet, y + 136, "GP15 maintenance", "A jumper. Closed at a reset, it gives a REPL."
    )


def bench() -> None:
    sheet = Sheet()
    i2c_bus(sheet, [70, 326])
    sheet.part(260, 70, "ADS1115", "SDA|SCL|ADDR to GND", "A0||||A1||||A2")
    current_loop(sheet, 70, "dp, 5 inH2O")
    current_loop(sheet, 166, "dp2, 2.5 inH2O")
    current_loop(sheet, 262, "unit_dp, 5 inH2O")
    sheet.part(260, 326, "BME280", "SDA|SCL")
    sheet.pin(436, "GP6 one_wire")
    sheet.wire(f"M{EDGE} 436H260")
    sheet.pull_up(195, 436)
    sheet.part(260, 436, "DS18B20", "DQ")
    y = valves(sheet, fan(sheet, 481), 19)
    y = contact(sheet, y, "GP12 stop_input", "A normally closed stop button.", is_closed=True) + 46
    sheet.pin(y, "GP13 speed")
    sheet.wire(f"M{EDGE} {y}H290m0 -7v14l14 -7zm14 0v14m0 -7H400")
    sheet.pull_up(195, y, "10 kΩ")
    sheet.text(297, y - 13, "BAT54", "middle")
    sheet.part(400, y, "Fan under test", "tachometer")
    sheet.note(570, y + 4, "Optional. The diode keeps the fan's voltage off the pin.")
    footnote = "Each module and the probe also take 3.3 V and ground. The modules pull I²C up."
    sheet.save("wiring.svg", rs485(sheet, y + 40) + 20, footnote)


def cart() -> None:
    sheet = Sheet()
    i2c_bus(sheet, [80, 300, 385, 470])
    left = "SDA|SCL|A0 to A2 to GND||||"
    sheet.part(260, 80, "TCA9548A", left, "SD0|SC0|||SD1|SC1|/RESET")
    bare_sensor(sheet, 80, "dp, DLHR L05G")
    bare_sensor(sheet, 176, "dp2, DLHR L02G")
    sheet.wire("M410 224h20v16h120")
    sheet.rect(470, 234, 40, 12)
    sheet.text(490, 229, "10 kΩ", "middle")
    sheet.wire("M550 232v16")
    sheet.text(556, 244, "3.3 V", style="rail")
    sheet.part(260, 300, "unit_dp, ABP2", "SDA|SCL", "VDD")
    supply_pin(sheet, 410, 300)
    sheet.part(260, 385, "BME280", "SDA|SCL")
    sheet.part(260, 470, "OLED, 128 × 64", "SDA|SCL")
    y = 540
    for pin, name in ("GP7", "Next"), ("GP8", "Set"), ("GP9", "Stop"):
        y = contact(sheet, y, f"{pin} {name.lower()}_button", f"The {name} button.")
    y = rs485(sheet, valves(sheet, fan(sheet, y + 10), 18)) + 36
    sheet.pin(y, "VSYS")
    sheet.wire(f"M{EDGE} {y}H230m0 -7v14m14 0v-14l-14 7zm0 -7H300M450 {y}h30v-14")
    sheet.text(237, y - 13, "1N5817", "middle")
    sheet.part(300, y, "DC converter", "5 V", "in")
    sheet.rail(480, y - 14, "24 V")
    sheet.note(520, y + 4, "The diode lets USB be plugged in at the same time.")
    footnote = "Each module and sensor takes 3.3 V and ground. The modules pull the main bus up."
    sheet.save("wiring-cart.svg", y + 56, footnote)


if __name__ == "__main__":
    bench()
    cart()
