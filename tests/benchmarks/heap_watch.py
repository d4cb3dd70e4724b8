"""An emulated board's heap, read from outside so that looking costs the firmware nothing."""

import re
import struct

from nozzlemeter.bench.pico import RAM_START

BLOCK_BYTES = 16
_SAMPLE_S = 0.002
# The allocation table has two bits a block, and 00 is free.
_FREE_IN = bytes(sum(byte >> shift & 3 == 0 for shift in (0, 2, 4, 6)) for byte in range(256))


class HeapWatch:
    """Start it once MicroPython has set its heap up."""

    def __init__(self, bench):
        self._bench = bench
        self._table_address, self._table_bytes = find_allocation_table(bytes(bench.ram))
        self.total_bytes = self._table_bytes * 4 * BLOCK_BYTES
        self.collections = []  # when each ended, the free bytes, and the longest free run
        self._free_bytes, self._is_rising = self.free_bytes(), False
        bench.sample_load(_SAMPLE_S, self._sample)

    def free_bytes(self):
        counts = self._table().translate(_FREE_IN)
        return BLOCK_BYTES * sum(free * counts.count(free) for free in (1, 2, 3, 4))

    def least_free_bytes(self, start_s, end_s):
        """After a collection, less the garbage of up to one sample's time."""
        return min(free for time_s, free, _ in self.collections if start_s <= time_s <= end_s)

    def _table(self):
        return self._bench.read_ram(self._table_address, self._table_bytes)

    def _sample(self, _awake):
        free_bytes = self.free_bytes()
        # A sweep frees kilobytes between two samples; nothing else does.
        is_rising = free_bytes > self._free_bytes + (0 if self._is_rising else 2000)
        if self._is_rising and not is_rising:
            runs = re.findall(b"\0+", self._table())
            longest_bytes = 4 * BLOCK_BYTES * max(map(len, runs), default=0)
            self.collections.append((self._bench.now_s(), self._free_bytes, longest_bytes))
        self._free_bytes, self._is_rising = free_bytes, is_rising


def find_allocation_table(ram):
    """Return the table's address and length. py/mpstate.h keeps those in a row with the address of
    the finalisers' table and the heap's start and end."""
    for offset in range(0, len(ram) - 20, 4):
        start, length, _, pool_start, pool_end = struct.unpack_from("<5I", ram, offset)
        fits = pool_end - pool_start == length * 4 * BLOCK_BYTES
        if fits and length > 1000 and RAM_START <= start < pool_start:
            return start, length
    raise LookupError("MicroPython's heap is not set up yet")
