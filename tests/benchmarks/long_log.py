"""A demo's log made longer: `long_log.py FILE ROWS`. No two rows have the same air, so no cache
can help."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from nozzlefw.reading import FLOW_FIELDS
from nozzlemeter import Reference, load_config
from nozzlemeter.log.checksums import Block, cell_hashes, summed_columns, word_value
from nozzlemeter.log.format import COLUMNS, ROW, WORD_COLUMNS, meta_path, record_crc
from nozzlemeter.resources import EXAMPLES

CONFIG = EXAMPLES / "chamber.toml"
COMPUTED = (*FLOW_FIELDS, "density_kgm3", "humidity_ratio_kgkg")
RANGES = {
    "dp_pa": (200, 600),
    "pressure_pa": (97e3, 103e3),
    "temperature_c": (15, 35),
    "rh_pct": (20, 70),
}
BATCH_ROWS = 10_000
BLOCK_ROWS = 50  # as the logger has them at 10 readings a second
START_MS = 1_800_000_000_000


def batch(template, reference, random, numbers):
    """The cells by column, and the blocks of their checksums."""
    inputs = {name: random.uniform(*ends, len(numbers)).round(2) for name, ends in RANGES.items()}
    results = reference.compute_many(inputs)
    cells = {
        name: [f"{value:.7g}" for value in values.tolist()]
        for name, values in (inputs | {name: results[name] for name in COMPUTED}).items()
    }
    cells["seq"] = cells[ROW] = list(map(str, numbers.tolist()))
    cells["uptime_s"] = list(map(str, (numbers / 10).tolist()))

    def values_of(name):
        if name in cells:
            return np.array(cells[name], dtype=float)
        cell = template[name]
        value = word_value(cell) if name in WORD_COLUMNS else float(cell or "nan")
        return np.full(len(numbers), value)

    hashes = cell_hashes(summed_columns(COLUMNS), values_of, numbers)
    times_ms = START_MS + 100 * numbers
    cells["time_utc"] = np.datetime_as_string(times_ms.astype("M8[ms]"), timezone="UTC").tolist()
    parts = (slice(first, first + BLOCK_ROWS) for first in range(0, len(numbers), BLOCK_ROWS))
    blocks = [
        Block.of_hashes(hashes[:, part], times_ms[part], int(numbers[part][-1]), BLOCK_ROWS)
        for part in parts
    ]
    return {name: [cell] * len(numbers) for name, cell in template.items()} | cells, blocks


def make_log(path, rows):
    demo = ("demo", "--seconds", "0.5", "--config", CONFIG, "--out", path)
    subprocess.run([sys.executable, "-m", "nozzlemeter", *demo], check=True, capture_output=True)
    template = next(csv.DictReader(path.read_text("utf-8").splitlines()))
    *records, end = map(json.loads, meta_path(path).read_text("utf-8").splitlines())
    records = [record for record in records if record["type"] != "block"]
    reference, random = Reference(load_config(CONFIG)), np.random.default_rng(1)
    with path.open("w", encoding="utf-8") as file:
        print(",".join(COLUMNS), file=file)
        for first in range(0, rows, BATCH_ROWS):
            numbers = np.arange(first, min(first + BATCH_ROWS, rows)) + 1
            cells, blocks = batch(template, reference, random, numbers)
            lines = zip(*(cells[name] for name in COLUMNS), strict=True)
            print("\n".join(map(",".join, lines)), file=file)
            head = {"type": "block", "time_utc": cells["time_utc"][-1]}
            records += [head | block.members() for block in blocks]
    with meta_path(path).open("w", encoding="utf-8") as file:
        crc = 0
        for record in (*records, end | {"rows": rows}):
            record.pop("crc", None)
            crc = record_crc(record, crc)
            print(json.dumps(record | {"crc": f"{crc:08x}"}), file=file)


if __name__ == "__main__":
    make_log(Path(sys.argv[1]), int(sys.argv[2]))
