"""The example files: in an installed copy within the package, and in a checkout its `data`."""

import filecmp
import os
import shutil
from pathlib import Path, PurePath

from lambdamu.core.files import reading
from lambdamu.core.files.outputs import written_together, written_whole

_PACKAGE = Path(__file__).parents[2]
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
    with written_together():
        for example in sorted(path for path in source.rglob("*") if path.is_file()):
            target = folder / example.relative_to(source)
            if not os.path.lexists(target):
                with written_whole(target) as scratch:
                    shutil.copyfile(example, scratch)
                copied.append(target)
                continue
            with reading(target):
                if not (target.is_file() and filecmp.cmp(example, target, shallow=False)):
                    kept.append(target)
    return copied, kept
