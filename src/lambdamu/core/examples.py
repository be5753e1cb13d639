"""The example files: in an installed copy within the package, and in a checkout its `data`."""

import filecmp
import os
import shutil
from pathlib import Path, PurePath

from lambdamu.core.files import writing

_PACKAGE = Path(__file__).parent.parent
# The folder that the examples in the help and the manual name.
USUAL_FOLDER = "data"


def examples_folder() -> Path:
    """Where they are."""
    installed = _PACKAGE / "example_files"
    return installed if installed.is_dir() else _PACKAGE.parent.parent / USUAL_FOLDER


def is_an_example(path: str) -> bool:
    """Whether `path` is not there, but would be once they are copied to the usual folder."""
    first, *rest = PurePath(path).parts or ("",)
    is_missing = first == USUAL_FOLDER and not os.path.exists(path)
    return is_missing and os.path.isfile(examples_folder().joinpath(*rest))


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files that were copied, and those that were there with another content."""
    source, copied, kept = examples_folder(), [], []
    for example in sorted(path for path in source.rglob("*") if path.is_file()):
        target = folder / example.relative_to(source)
        with writing(target):
            if not os.path.lexists(target):
                _copy(example, target)
                copied.append(target)
            elif not (target.is_file() and filecmp.cmp(example, target, shallow=False)):
                kept.append(target)
    return copied, kept


def _copy(example: Path, target: Path) -> None:
    """Half a file would count as the user's own the next time."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with example.open("rb") as source, target.open("xb") as copy:
        try:
            shutil.copyfileobj(source, copy)
            copy.flush()
        except BaseException:
            target.unlink()
            raise
