"""A hash of a module's code, taken without running it.

It covers the module, what that imports from its own package or from beside it, and the weights and
settings files that any of these name. Installed libraries are left out.
"""

import ast
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from lambdamu.core.files import reading, sha256_of

_WEIGHTS = (
    *(".pt", ".pth", ".ckpt", ".onnx", ".safetensors", ".h5", ".keras", ".pb", ".tflite"),
    *(".engine", ".weights", ".caffemodel"),
)
# In a module that writes files these may be its output, which would change the hash at every run.
_DATA = (
    *(".pkl", ".joblib", ".npy", ".npz", ".bin"),
    *(".json", ".xml", ".yaml", ".yml", ".toml", ".ini", ".cfg"),
)
_WRITING_CALLS = ("save", "dump", "write", "to_json", "tofile")
_WRITING_MODES = ("w", "wb", "a", "ab")
_DEEPEST_FOLDERS, _HASH_DIGITS = 3, 8
_INSTALLED = ("site-packages", "dist-packages")


def files_of(module: str, folders: Sequence[str]) -> list[Path]:
    """The files that make up `module`; none if it is not found in `folders` or installed."""
    top = module.partition(".")[0]
    spec = PathFinder.find_spec(top, folders)
    if spec is None:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(top)
    if spec is None or not (place := [*(spec.submodule_search_locations or ()), spec.origin][0]):
        return []
    root, files, pending, seen = Path(place).parent, dict[Path, None](), [module], {module}
    is_installed, search = root.name in _INSTALLED or top in sys.stdlib_module_names, [root]
    while pending:
        for name, own in _specs(pending.pop(0), search):
            if not own.has_location or (path := Path(str(own.origin))) in files:
                continue
            nodes = _nodes(path)
            names, bases = _file_names(nodes), [path.parent, root, Path.cwd()]
            extends_path = not is_installed and any(map(_is_sys_path, nodes))
            named = _named_folders(nodes, bases) if names or extends_path else []
            files |= dict.fromkeys([path, *_existing(names, named)])
            if extends_path:
                search += named
            package = name if own.submodule_search_locations else name.rpartition(".")[0]
            for other in _imported(nodes, package):
                if other not in seen and (other.partition(".")[0] == top or not is_installed):
                    seen.add(other)
                    pending.append(other)
    return list(files)


def hash_of(files: Sequence[str]) -> str:
    """A hash of the files' content, whichever way the lines of code end; empty without files."""
    digest = hashlib.sha256()
    for path in map(Path, files):
        with reading(path):
            if path.suffix == ".py":
                digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
            else:
                with path.open("rb") as stream:
                    digest.update(sha256_of(stream).encode())
    return digest.hexdigest()[:_HASH_DIGITS] if files else ""


def _specs(module: str, roots: Sequence[Path]) -> Iterator[tuple[str, ModuleSpec]]:
    """Each package on the way to `module`, and itself, as far as they exist under `roots`."""
    within, parts = list(map(str, roots)), module.split(".")
    for depth, part in enumerate(parts, 1):
        if (spec := PathFinder.find_spec(part, within)) is None:
            return
        yield ".".join(parts[:depth]), spec
        within = list(spec.submodule_search_locations or ())


def _nodes(path: Path) -> list[ast.AST]:
    """Nothing for compiled or broken code; loading it will say what is wrong."""
    try:
        return list(ast.walk(ast.parse(path.read_bytes()))) if path.suffix == ".py" else []
    except (SyntaxError, ValueError, OSError):
        return []


def _imported(nodes: Sequence[ast.AST], package: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _is_sys_path(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.path"


def _texts(nodes: Sequence[ast.AST]) -> list[str]:
    values = (node.value for node in nodes if isinstance(node, ast.Constant))
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def _named_folders(nodes: Sequence[ast.AST], folders: Sequence[Path]) -> list[Path]:
    """`folders`, and those that pieces of text lead to from there, as paths are often joined."""
    texts = [text for text in _texts(nodes) if text.strip("/\\")]
    found = dict.fromkeys(folders)
    for _ in range(_DEEPEST_FOLDERS):
        paths = [folder / text for folder in found for text in texts]
        found |= dict.fromkeys(path.resolve() for path in paths if os.path.isdir(path))
    return list(found)


def _file_names(nodes: Sequence[ast.AST]) -> list[str]:
    suffixes = _WEIGHTS if any(map(_writes, nodes)) else (*_WEIGHTS, *_DATA)
    return [text for text in _texts(nodes) if text.endswith(suffixes)]


def _existing(texts: Sequence[str], folders: Sequence[Path]) -> Iterator[Path]:
    for text in texts:
        names = dict.fromkeys([text, text.lstrip("/\\")])
        paths = (folder / name for folder in folders for name in names)
        yield from (path.resolve() for path in paths if os.path.isfile(path))


def _writes(node: ast.AST) -> bool:
    if not isinstance(node, ast.Call):
        return False
    name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
    if name == "open":
        return any(text in _WRITING_MODES for text in _texts(list(ast.walk(node))))
    return str(name).startswith(_WRITING_CALLS) and name not in ("dumps", "write")
