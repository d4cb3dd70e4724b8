"""A meter's load, in words."""

from collections.abc import Mapping
from typing import Any


def load_text(status: Mapping[str, Any]) -> str:
    """Describe the load in a `status` reply. Figures that the meter lacks are left out."""
    free_bytes = status.get("heap_free_bytes")
    figures = (
        ("CPU {} %", status.get("cpu_pct")),
        ("longest pause {} ms", status.get("longest_pause_ms")),
        ("flash write {} ms", status.get("flash_write_ms")),
        ("{} KB of heap free", free_bytes and free_bytes // 1024),
    )
    return ", ".join(words.format(value) for words, value in figures if value is not None)
