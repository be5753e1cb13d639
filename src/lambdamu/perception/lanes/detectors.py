"""Identify and load the detector under test: the built-in one, or the user's `module:function`.

Every stored run carries its detector's label, NAME@HASH, so that the runs of different code are
neither resumed as one campaign nor pooled. The built-in detector declares its hash. The hash of a
user's detector is computed without running it. It covers the module, what that module imports from
its package or from beside it, and the files of weights and settings that any of these name.
Installed libraries are left out.
"""

import ast
import hashlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.files import reading, sha256_of
from lambdamu.ingest.vocabulary import BUILT_IN
from lambdamu.perception.lanes import built_in
from lambdamu.perception.lanes.camera import Camera, Lines

# A loaded detector: from an RGB image to its left and right line.
Detect = Callable[[Any], Lines]

_WEIGHT_SUFFIXES = (
    *(".pt", ".pth", ".ckpt", ".onnx", ".safetensors", ".h5", ".keras", ".pb", ".tflite"),
    *(".engine", ".weights", ".caffemodel"),
)
_DATA_SUFFIXES = (
    *(".pkl", ".joblib", ".npy", ".npz", ".bin"),
    *(".json", ".xml", ".yaml", ".yml", ".toml", ".ini", ".cfg"),
)
_WRITING_CALL_PREFIXES = ("save", "dump", "write", "to_json", "tofile")
_WRITING_MODES = ("w", "wb", "a", "ab")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_MOST_JOINED_FOLDERS = 3
_HASH_DIGITS = 8


class Detector(NamedTuple):
    """The identity of a detector, and where to import it from.

    Attributes
    ----------
    function
        The user's "module:function", or None for the built-in detector.
    code_hash
        The hash of `files`, or the built-in detector's declared one. It is empty if the user's
        module was not found.
    folders
        The folders that must be on Python's path to import the module.
    files
        The code, weights and settings of a user's detector.
    """

    function: str | None
    code_hash: str
    folders: Sequence[str] = ()
    files: Sequence[Path] = ()

    @property
    def label(self) -> str:
        """The value of the column `detector` in this detector's runs."""
        return f"{self.function or BUILT_IN}@{self.code_hash}"

    def describe_hash(self) -> str:
        """A sentence that lists the hashed files, so that users can see what the hash misses."""
        if not self.files:
            return ""
        return f"The detector's hash covers {listed((file.name for file in self.files), 8)}."


def find_detector(function: str | None, beside: Sequence[str] = ()) -> Detector:
    """Identify a detector without importing it. None is the built-in one.

    The module is looked for in the folders `beside`, in the current folder, and among the
    installed ones.
    """
    if function is None:
        return Detector(None, built_in.DECLARED_HASH)
    module = function.partition(":")[0]
    top_package = module.partition(".")[0]
    importlib.invalidate_caches()
    # A folder on the path hides Python's modules with its files, so only one that holds the
    # detector is added.
    nearby = map(os.path.abspath, (*beside, os.curdir))
    folders = [folder for folder in nearby if PathFinder.find_spec(top_package, [folder])]
    files = _files_of_module(module, [*folders, *map(os.path.abspath, sys.path)])
    return Detector(function, _hash_of_files(files), folders, files)


def load_detector(detector: Detector, camera: Camera, far_m: float) -> Detect:
    """Import the detector. Call this only in a child process, as it changes Python's path."""
    name = detector.function
    present_hash = built_in.DECLARED_HASH if name is None else _hash_of_files(detector.files)
    if present_hash != detector.code_hash:
        raise InputError(
            f"The detector {quoted(name or BUILT_IN)} was changed while it was being judged.",
            "Start the command again, and leave its code and weights as they are until it ends.",
        )
    if name is None:
        return partial(built_in.find_lane, camera=camera, far_m=far_m)
    module, _, attribute = name.partition(":")
    sys.path[:0] = detector.folders
    # Python would reuse stale bytecode after an edit that keeps the file's size and second.
    sys.dont_write_bytecode = True
    try:
        function = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"The detector {quoted(name)} cannot be loaded: {error!r}",
            "Write module:function, with the module installed, in the current folder or beside "
            "the campaign file.",
        ) from None
    return partial(_call_users_detector, function, name)


def _call_users_detector(function: Callable[[Any], Any], name: str, image: Any) -> Lines:
    """The lines that `function` finds. If it raises or returns anything else, the command stops."""
    try:
        returned = function(image)
    except (Exception, SystemExit) as error:
        raised_at = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"raised {error!r} ({raised_at.filename}:{raised_at.lineno})"
    else:
        with suppress(Exception):
            left, right = returned
            return [_as_line(left), _as_line(right)]
        cause = f"returned {quoted(' '.join(repr(returned).split()), 100)}"
    raise InputError(
        f"The detector {quoted(name)} {cause}.",
        "That is not counted as a failure. It must take an RGB array and return (left, right), "
        "each None or a list of finite (u, v) pixels.",
    )


def _as_line(points: Any) -> Floats | None:
    """An array with a row of (u, v) for each point, or None if there are no points."""
    if points is None or not len(points):
        return None
    line = np.asarray(points, float)
    # OpenCV wraps each point in a further list, which gives the shape (n, 1, 2).
    if line.shape[1:] not in ((2,), (1, 2)) or not np.isfinite(line).all():
        raise ValueError
    return line.reshape(-1, 2)


def _hash_of_files(files: Sequence[Path]) -> str:
    """A hash of the files' content that ignores the line ends of code; empty without files."""
    digest = hashlib.sha256()
    for path in files:
        with reading(path), path.open("rb") as stream:
            if path.suffix == ".py":
                digest.update(stream.read().replace(b"\r\n", b"\n") + b"\0")
            else:
                digest.update(sha256_of(stream).encode())
    return digest.hexdigest()[:_HASH_DIGITS] if files else ""


def _files_of_module(module: str, folders: Sequence[str]) -> list[Path]:
    """The files that the hash of `module` covers, found by following its imports breadth first.

    The hash depends on their order. The list is empty if the module is not found.
    """
    top_package = module.partition(".")[0]
    root = _folder_holding(top_package, folders)
    if root is None:
        return []
    # The neighbours of an installed module are other libraries, and are not followed.
    is_installed = root.name in _LIBRARY_FOLDERS or top_package in sys.stdlib_module_names
    search_path = [root]
    files: dict[Path, None] = {}
    pending, seen = [module], {module}
    while pending:
        for name, spec in _specs_down_to(pending.pop(0), search_path):
            path = Path(str(spec.origin))
            if not spec.has_location or path in files:
                continue
            nodes = _syntax_nodes(path)
            data_names = _data_file_names(nodes)
            extends_path = not is_installed and any(map(_is_sys_path, nodes))
            bases = [path.parent, root, Path.cwd()]
            named_folders = _named_folders(nodes, bases) if data_names or extends_path else []
            files |= dict.fromkeys([path, *_existing_files(data_names, named_folders)])
            if extends_path:
                search_path += named_folders
            package = name if spec.submodule_search_locations else name.rpartition(".")[0]
            for imported in _imported_modules(nodes, package):
                is_followed = not is_installed or imported.partition(".")[0] == top_package
                if is_followed and imported not in seen:
                    seen.add(imported)
                    pending.append(imported)
    return list(files)


def _folder_holding(top_package: str, folders: Sequence[str]) -> Path | None:
    """The folder that holds a top-level package or module, or None if it is not found."""
    spec = PathFinder.find_spec(top_package, folders)
    if spec is None:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(top_package)
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(location).parent if location else None


def _specs_down_to(module: str, roots: Sequence[Path]) -> Iterator[tuple[str, ModuleSpec]]:
    """The name and spec of a, a.b and a.b.c for the module a.b.c, as far as they exist."""
    locations = list(map(str, roots))
    parts = module.split(".")
    for depth, part in enumerate(parts, 1):
        if (spec := PathFinder.find_spec(part, locations)) is None:
            return
        yield ".".join(parts[:depth]), spec
        locations = list(spec.submodule_search_locations or ())


def _syntax_nodes(path: Path) -> list[ast.AST]:
    """All nodes of a source file. Compiled or broken code has none; loading reports the fault."""
    try:
        return list(ast.walk(ast.parse(path.read_bytes()))) if path.suffix == ".py" else []
    except (SyntaxError, ValueError, OSError):
        return []


def _imported_modules(nodes: Sequence[ast.AST], package: str) -> Iterator[str]:
    """The full name of all that the code imports. Relative imports start from `package`."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _is_sys_path(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.path"


def _string_literals(nodes: Sequence[ast.AST]) -> list[str]:
    values = (node.value for node in nodes if isinstance(node, ast.Constant))
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def _named_folders(nodes: Sequence[ast.AST], bases: Sequence[Path]) -> list[Path]:
    """The `bases`, and the folders reached by joining the code's string literals to them.

    Code often builds a path from several literals, as in HERE / "weights" / "best.pt".
    """
    literals = [literal for literal in _string_literals(nodes) if literal.strip("/\\")]
    folders = dict.fromkeys(bases)
    for _ in range(_MOST_JOINED_FOLDERS):
        paths = [folder / literal for folder in folders for literal in literals]
        folders |= dict.fromkeys(path.resolve() for path in paths if os.path.isdir(path))
    return list(folders)


def _data_file_names(nodes: Sequence[ast.AST]) -> list[str]:
    """The string literals that look like the names of weights, settings or other data.

    In a module that writes files only weights count. The others may be its output, which would
    change the hash at every run.
    """
    writes_files = any(map(_is_writing_call, nodes))
    suffixes = _WEIGHT_SUFFIXES if writes_files else _WEIGHT_SUFFIXES + _DATA_SUFFIXES
    return [literal for literal in _string_literals(nodes) if literal.endswith(suffixes)]


def _existing_files(names: Sequence[str], folders: Sequence[Path]) -> Iterator[Path]:
    """The files with these names in these folders. A name is also tried without a leading slash."""
    for name in names:
        spellings = dict.fromkeys([name, name.lstrip("/\\")])
        paths = (folder / spelling for folder in folders for spelling in spellings)
        yield from (path.resolve() for path in paths if os.path.isfile(path))


def _is_writing_call(node: ast.AST) -> bool:
    """Whether a node is a call that writes a file, such as open(…, "w") or np.save(…)."""
    if not isinstance(node, ast.Call):
        return False
    name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
    if name == "open":
        return any(literal in _WRITING_MODES for literal in _string_literals(list(ast.walk(node))))
    return str(name).startswith(_WRITING_CALL_PREFIXES) and name not in ("dumps", "write")
