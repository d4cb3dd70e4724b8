"""Makes the firmware's names and strings take less of a board's heap.

MicroPython interns every name that it loads. That costs the name's text and a place in a pool, for
ever, unless the image has the name in ROM already. The pools grow in steps, so the 1261st name
costs 9 KB at once. A full Pico has about 1100.
"""

import ast
import builtins
import io
import keyword
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from types import GeneratorType

from nozzlemeter.deploy.linker import Trees

# The names that the stock images for both Picos have in ROM. tools/list_rom_names.py writes it.
ROM_NAMES_FILE = Path(__file__).with_name("rom_names.txt")
# An interpreter looks these up by itself, so no value may be given one of them.
_SPECIAL = {
    *keyword.kwlist,
    *dir(builtins),
    *(name for kind in (OSError, GeneratorType, dict, io.RawIOBase) for name in dir(kind)),
    "ioctl",
}
# An error's text may name these types, as in "'NoneType' object has no attribute". If one stood for
# a function, the board would put that function's name in its place.
_TYPE_NAMES = {"NoneType", "function", "generator", "closure", "bound_method", "module", "iterator"}
_TYPE_NAMES |= {"dict_view", "FileIO", "TextIOWrapper", "StringIO", "BytesIO", "SoftI2C"}
# The built-in functions that the main loop calls most.
_BUSY_BUILTINS = ("abs", "bytes", "int", "isinstance", "len", "max", "min", "tuple", "type")
# mpy-cross interns a string up to this long, unless it is in a constant tuple.
_MAX_INTERNED_LENGTH = 10
# In bytecode, one byte refers to each of a module's first 128 names, and two to any other.
_ONE_BYTE_NAMES = 128


def borrow_rom_names(
    trees: Trees, outside: Iterable[ast.AST], seldom: Container[str] = ()
) -> dict[str, str]:
    """Give functions and values names that are in ROM, and return the new name of each.

    One old name gets one new name in every module, and no new name was in use. So the code means
    what it did, as long as nothing else knows an old name. For that reason a name is kept if
    MicroPython has it too, if a string spells it, or if it is in `outside`, which is code that
    runs beside these modules. Classes keep their names, which an exception's text may show.

    If ROM has too few names, they go to the largest modules first, and to those in `seldom` last.
    """
    rom = ROM_NAMES_FILE.read_text("utf-8").split()
    nodes_of = {module: list(ast.walk(tree)) for module, tree in trees.items()}
    nodes = [node for each in nodes_of.values() for node in each]
    others = [node for tree in outside for node in ast.walk(tree)]
    kept = _SPECIAL | _TYPE_NAMES | {part for module in trees for part in module.split(".")}
    kept |= {*_strings(nodes), *_strings(others), *_names(others), *_fixed_names(nodes, trees)}
    weights: Counter[str] = Counter()
    for module, each in nodes_of.items():
        weights.update(dict.fromkeys(_names(each), 1 if module in seldom else len(each)))
    ours = {name for name in _defined_names(nodes) if not name.startswith("__")}
    old = sorted(ours - kept - set(rom), key=lambda name: (-weights[name], name))
    free = [name for name in rom if not (name in kept or name in weights or name.startswith("__"))]
    new_names = dict(zip(old, free, strict=False))
    rename_variables(nodes, new_names)
    for node in nodes:
        match node:
            case ast.Attribute(attr=name):
                node.attr = new_names.get(name, name)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                node.name = new_names.get(name, name)
            case ast.alias(name, asname):
                node.name = new_names.get(name, name)
                node.asname = asname and new_names.get(asname, asname)
    return new_names


def bind_builtins(tree: ast.Module) -> None:
    """Make the busiest built-in functions that a module uses into globals of it.

    MicroPython looks for a built-in among the module's globals first. In a large module, failing to
    find it there takes up to twenty times as long as finding it would.
    """
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    for name in _BUSY_BUILTINS:
        if name in used:
            tree.body[:0] = ast.parse(f"{name} = {name}").body


def declare_names(trees: Trees, lasting: Container[str]) -> None:
    """Begin each module with a list of names, in code that never runs.

    A board frees a module's top-level code after the import, so the list costs almost nothing. It
    numbers the names that are used most first, which shortens the bytecode. It also interns the
    strings of the `lasting` modules that could be names, in whichever module is loaded first. That
    saves about 20 bytes on each string, and all of its copies.
    """
    strings = {module: list(_strings(ast.walk(tree))) for module, tree in trees.items()}
    interned = {text for module in trees if module in lasting for text in strings[module]}
    for module, tree in trees.items():
        uses = Counter(_interned_names(tree) if module in lasting else ())
        names = [name for name, _ in uses.most_common(_ONE_BYTE_NAMES)]
        names += [text for text in strings[module] if text in interned and _can_be_name(text)]
        if names:
            listed = "; ".join(f"__name__.{name}" for name in dict.fromkeys(names))
            tree.body[:0] = ast.parse(f"if not __name__: {listed}").body


def rename_variables(nodes: Iterable[ast.AST], new_names: dict[str, str]) -> None:
    """Rename variables in each kind of node that can hold a variable's name."""
    for node in nodes:
        match node:
            case ast.Name(name):
                node.id = new_names.get(name, name)
            case ast.arg(name):
                node.arg = new_names.get(name, name)
            case ast.Global(names) | ast.Nonlocal(names):
                node.names = [new_names.get(name, name) for name in names]
            case ast.ExceptHandler(name=str(name)):
                node.name = new_names.get(name, name)


def assigned_in(body: list[ast.stmt]) -> set[str]:
    """The names that a module's or a class's own assignments set."""
    return {
        name.id
        for node in body
        if isinstance(node, ast.Assign | ast.AnnAssign)
        for name in ast.walk(node)
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
    }


def _strings(nodes: Iterable[ast.AST]) -> Iterator[str]:
    return (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))


def _names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Yield each identifier, as often as it occurs."""
    for node in nodes:
        if not isinstance(node, ast.Constant):
            for _, field in ast.iter_fields(node):
                for value in field if isinstance(field, list) else [field]:
                    if isinstance(value, str):
                        yield from value.split(".")


def _can_be_name(text: str) -> bool:
    return text.isascii() and text.isidentifier() and not keyword.iskeyword(text)


def _interned_names(tree: ast.Module) -> Iterator[str]:
    """Yield a name for each place where the module's bytecode refers to one. It has no names for
    local variables."""
    nodes = list(ast.walk(tree))
    defined = (node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef))
    imported = (node.asname or node.name for node in nodes if isinstance(node, ast.alias))
    global_names = {*assigned_in(tree.body), *defined, *imported, *dir(builtins)}
    for node in nodes:
        match node:
            case ast.Attribute(attr=name) | ast.arg(name) | ast.FunctionDef(name):
                yield name
            case ast.Name(name) if name in global_names:
                yield name
            case ast.Constant(str(text)) if len(text) <= _MAX_INTERNED_LENGTH:
                if _can_be_name(text):
                    yield text


def _defined_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Yield the functions, attributes, globals and parameters that this code defines."""
    for node in nodes:
        match node:
            case ast.Attribute(_, name, ast.Store()) | ast.arg(name) | ast.FunctionDef(name):
                yield name
            case ast.Module(body) | ast.ClassDef(body=body):
                yield from assigned_in(body)


def _fixed_names(nodes: Iterable[ast.AST], trees: Trees) -> Iterator[str]:
    """Yield the names of classes, keywords and tuples' fields, and all that is from outside."""
    for node in nodes:
        match node:
            case ast.ClassDef(name) | ast.keyword(str(name)):
                yield name
            case ast.Call(ast.Name("namedtuple")):
                yield from " ".join(_strings(ast.walk(node))).split()
            case ast.ImportFrom(module) if module in trees:
                pass
            case ast.Import() | ast.ImportFrom():
                yield from _names(ast.walk(node))
