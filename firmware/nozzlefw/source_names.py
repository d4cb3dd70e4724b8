"""Undoes a bundle's renaming in the text of an error. It is loaded only once there is one."""

from nozzlefw.compat import const

_BLOCK_BYTES = const(512)


def restore_names(description: str) -> str:
    """Return a text from `trace.describe` with the names that the source has.

    A bundle renames functions and attributes to save heap, and lists them in a file, each on a line
    `<new>old`. Reading that takes milliseconds, so it is not done when the exception is caught.
    """
    # A function follows its module and a colon, and MicroPython puts an attribute in quotes.
    words = description.replace(":", " : ").replace("'", " ' ").split(" ")
    keys = {
        index: "<%s>" % words[index]
        for index in range(1, len(words))
        if words[index - 1] in (":", "'")
    }
    try:
        with open(__file__.rpartition("/")[0] + "/names.txt") as file:
            while block := file.read(_BLOCK_BYTES) + file.readline():
                for index, key in keys.items():
                    if key in block:
                        words[index] = block.partition(key)[2].partition("\n")[0]
    except (OSError, MemoryError):  # firmware that runs from its source has no such file
        return description
    return " ".join(words).replace(" ' ", "'").replace(" : ", ":")
