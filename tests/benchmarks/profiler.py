"""Where an emulated board's time and garbage go, by function: `make bench PROFILE=1`.

The emulator follows the calls from outside (`bench/emulator/js/profiler.js`), so a profile costs
the firmware nothing. This module gives the functions their names from the source, and adds up.
"""

import ast
import re
import struct
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from nozzlemeter.bench.emulator.image import read_image
from nozzlemeter.bench.pico import RAM_START
from nozzlemeter.deploy.bundle import NAMES_FILE
from nozzlemeter.resources import firmware_sources
from tests.benchmarks.heap_watch import find_allocation_table

COLLECTION, FLASH, OUTSIDE = "(garbage collection)", "(flash writes)", "(outside any function)"
_FLASH_START = 0x10000000
# The time of these counts as their caller's own.
_INLINE = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


@dataclass
class Cost:
    """A function's totals. Collections and flash writes are in none of them."""

    own_s: float = 0.0  # with the built-in functions that it calls
    allocating_s: float = 0.0  # the part of `own_s` spent searching the heap
    inclusive_s: float = 0.0  # with the firmware's functions that it calls
    longest_call_s: float = 0.0
    calls: int = 0
    garbage_bytes: int = 0


@dataclass
class Profile:
    """`costs` is keyed by `file:function`, or by `COLLECTION`, `FLASH` or `OUTSIDE`."""

    seconds: float
    costs: dict = field(default_factory=lambda: defaultdict(Cost))

    def total(self, name):
        return sum(getattr(cost, name) for cost in self.costs.values())

    def as_text(self, lines):
        """Shares are of all the time, so the own shares add up to the CPU's load."""
        pct = 100 / self.seconds
        folders = Counter()
        for name, cost in self.costs.items():
            file = name.partition(":")[0]
            folders[file.rpartition("/")[0] or file] += cost.own_s
        text = [
            f"  CPU {pct * self.total('own_s'):.1f} % of {self.seconds:.1f} s. Searching the heap"
            f" is {pct * self.total('allocating_s'):.1f} %, and garbage is made at"
            f" {self.total('garbage_bytes') / 1024 / self.seconds:.1f} KB/s.",
            "\n   own %  folder or file",
            *(f"  {pct * s:6.1f}  {name}" for name, s in folders.most_common() if pct * s >= 0.05),
            "\n   own %  of it heap  inclusive %  calls/s  longest ms  garbage B/s  function",
        ]
        # Ranking by both shares keeps the callers that spend little themselves in the list.
        ranked = sorted(self.costs.items(), key=lambda row: -3 * row[1].own_s - row[1].inclusive_s)
        for name, cost in sorted(ranked[:lines], key=lambda row: -row[1].own_s):
            text.append(
                f"  {pct * cost.own_s:6.2f}{pct * cost.allocating_s:12.2f}"
                f"{pct * cost.inclusive_s:13.2f}{cost.calls / self.seconds:9.1f}"
                f"{1000 * cost.longest_call_s:12.2f}{cost.garbage_bytes / self.seconds:13.0f}"
                f"  {name}"
            )
        return "\n".join(text)


class Profiler:
    """It follows the board from now on. Start it once MicroPython has set its heap up."""

    def __init__(self, bench, image):
        self._bench, self._image, self._start_s = bench, image, bench.now_s()
        bench.start_profile(*find_allocation_table(bytes(bench.ram)))

    def read(self):
        bench = self._bench
        profile = Profile(bench.now_s() - self._start_s)
        memory = _Memory(bytes(bench.ram), read_image(self._image).flash)
        names = _FunctionNames(memory, bench.read_files().get(f"lib/{NAMES_FILE}", b"").decode())

        def add(node, callers):
            """Add a node and all below it to the profile, and return their time."""
            name = names.of(node["code"]) if node["code"] else OUTSIDE
            is_inline = name.endswith(_INLINE)
            name = callers[-1] if is_inline else name
            cost, own_s = profile.costs[name], (node["ownNs"] + node["allocatingNs"]) / 1e9
            cost.own_s += own_s
            cost.allocating_s += node["allocatingNs"] / 1e9
            cost.garbage_bytes += node["garbageBytes"]
            profile.costs[COLLECTION].own_s += node["collectingNs"] / 1e9
            profile.costs[FLASH].own_s += node["flashNs"] / 1e9
            inclusive_s = own_s + sum(add(child, [*callers, name]) for child in node["children"])
            if name not in callers:
                cost.inclusive_s += inclusive_s
            if not is_inline:
                cost.calls += node["calls"]
                cost.longest_call_s = max(cost.longest_call_s, node["longestCallNs"] / 1e9)
            return inclusive_s

        add(bench.call_tree(), [])
        return profile


class _FunctionNames:
    """Undoes the bundle's borrowed names and joined modules."""

    def __init__(self, memory, names_file):
        self._memory, self._strings = memory, memory.interned_strings()
        self._old_names = dict(re.findall(r"<(\w+)>(\w+)", names_file))
        self._classes = {}  # for each module's context, the class of each method's bytecode
        self._files = defaultdict(list)  # the source files that define each function
        for path, text in firmware_sources().items():
            for name in _functions_in(ast.parse(text)):
                self._files[name].append(path.removeprefix("nozzlefw/").removesuffix(".py"))

    def of(self, code):
        if "name" not in code:
            return "(frozen modules)"
        name, module = self._strings[code["name"]], self._strings[code["file"]]
        name, module = self._old_names.get(name, name), module.removeprefix("nozzlefw.")
        if code["context"] not in self._classes:
            self._classes[code["context"]] = dict(self._memory.methods(code["context"]))
        if owner := self._classes[code["context"]].get(code["bytecode"]):
            name = f"{self._strings[owner]}.{name}"
        files = self._files[name]
        if len(files) > 1:
            files = [file for file in files if module.endswith(file.rpartition("/")[2])]
        return f"{files[0] if len(files) == 1 else module}:{name}"


def _functions_in(node, prefix=""):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            yield prefix + child.name
        yield from _functions_in(child, f"{child.name}." if isinstance(child, ast.ClassDef) else "")


class _Memory:
    """A copy of a board's memory, with the structures of MicroPython's py/obj.h and py/qstr.h."""

    def __init__(self, ram, flash):
        self._ram, self._flash = ram, flash

    def read(self, address, count):
        """An address outside the RAM and the image reads as zeros."""
        for start, data in ((RAM_START, self._ram), (_FLASH_START, self._flash)):
            if start <= address < start + len(data):
                return data[address - start : address - start + count].ljust(count, b"\0")
        return bytes(count)

    def words(self, address, count):
        return struct.unpack(f"<{count}I", self.read(address, 4 * count))

    def word(self, address):
        return self.words(address, 1)[0]

    def interned_strings(self):
        """Return them in the order of their numbers, from the longest chain of pools."""
        pointers = {word for (word,) in struct.iter_unpack("<I", self._ram) if word >= RAM_START}
        return [
            self.read(address, 256).partition(b"\0")[0].decode(errors="replace")
            for pool in max(map(self._pools_up_to, pointers), key=len)
            for address in self.words(pool + 24, self.word(pool + 12))
        ]

    def _pools_up_to(self, pool):
        """A pool begins with the one before it, the strings in all of those, its room and its
        length. Returns nothing if the address is not a pool's."""
        pools, end = [], None
        while pool:
            before, earlier, _, length = self.words(pool, 4)
            earlier &= 0x7FFFFFFF
            if not length or end not in (None, earlier + length):
                return []
            pools.insert(0, pool)
            pool, end = before, earlier
        return pools if end == 0 and pools[0] < RAM_START else []

    def methods(self, context):
        """Yield the bytecode's address and the number of the class's name, for each method."""
        module_globals = self.word(context + 4)
        type_of_types = self.word(self.word(module_globals))
        for value in self._values(module_globals):
            if value >= RAM_START and self.word(value) == type_of_types:
                name, slot = struct.unpack("<6xH11xB", self.read(value, 20))
                for member in self._values(self.word(value + 16 + 4 * slot)):
                    # A property or a static method has its function in its second word.
                    for function in (member, self.word(member + 4)):
                        yield self.word(function + 12), name

    def _values(self, dictionary):
        room, table = self.words(dictionary + 8, 2)
        return self.words(table, 2 * room)[1::2]
