"""How much the recorder holds, and what it wears, on littlefs with a Pico's layout and firmware.

python -m tests.benchmarks.recorder_flash

The chamber's Δp varies by 1 %. The flash's life in docs/cart.md is that of the most worn block when
the recorder is filled twice over. littlefs copies a file's last block to append to it, so each
write costs a little over one erase.
"""

from collections import Counter

from nozzlemeter.boards import load_board
from nozzlemeter.deploy.bundle import build_bundle
from tests.firmware.recorder.cart import Cart

DAY_S = 86400
RATED_ERASES = 100_000


def measure(firmware, every_s):
    cart = Cart.turbulent({"every_s": every_s, "overwrite": True}, firmware)
    files, chip, erases = cart.part.files, cart.flash.chip, Counter()
    erase = chip.erase
    chip.erase = lambda cfg, block: erases.update([block]) or erase(cfg, block)
    cart.fill(lambda: files.first[0] > 1, every_s, apart_s=1)
    holds, record_bytes = files.records, files.used_bytes / (files.records - files.first[1])
    erases.clear()
    cart.fill(lambda: files.records >= 3 * holds, every_s, apart_s=1)
    days = 2 * holds * every_s / DAY_S
    worst = max(erases.values()) / days
    print(
        f"every {every_s} s: {holds} records of {record_bytes:.1f} bytes, for "
        f"{holds * every_s / 3600:.1f} h; {erases.total() / days:.0f} erases a day, {worst:.0f} of "
        f"the most worn block, which lasts {RATED_ERASES / worst / 365:.1f} years"
    )


if __name__ == "__main__":
    deployed = build_bundle(load_board("pico")).board_files()
    for interval_s in (1, 60):
        measure(deployed, interval_s)
