"""Describes an exception in one short line, from which its place in the source can be found."""

import io
import sys

from nozzlefw.compat import const

_FRAMES = const(3)
_MAX_CHARACTERS = const(100)


def describe(error: Exception) -> str:
    """Return the exception and its innermost functions, innermost first.

    An example is `KeyError('x',) in nozzlefw.meter:_publish < nozzlefw.app:_measure`. On a board,
    pass it through `with_source_names` before a person reads it.
    """
    text = repr(error)[:_MAX_CHARACTERS]
    try:
        traceback = io.StringIO()
        sys.print_exception(error, traceback)
        frames = [
            line.split('"')[1].rpartition("/lib/")[2] + ":" + line.rpartition(" ")[2]
            for line in traceback.getvalue().splitlines()
            if line.startswith('  File "')
        ]
        frames.reverse()
        return text + " in " + " < ".join(frames[:_FRAMES])
    except MemoryError:
        return text


def with_source_names(description: str) -> str:
    """Return a text from `describe` with the names that the source has, if the heap allows."""
    if not description:
        return description
    try:
        from nozzlefw.source_names import restore_names
    except MemoryError:
        return description
    return restore_names(description)
