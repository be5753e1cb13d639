"""Finding the example files, and copying them for the user.

An installed package holds them in `example_files`, and a checkout in its folder `data`.
"""

import filecmp
import os
import shutil
from pathlib import Path, PurePath

from lambdamu.core.files import reading, written_together, written_whole

_PACKAGE = Path(__file__).parents[1]
# The folder that the examples in the help and the manual name.
USUAL_FOLDER = "data"


def _examples_folder() -> Path:
    installed = _PACKAGE / "example_files"
    return installed if installed.is_dir() else _PACKAGE.parent.parent / USUAL_FOLDER


def is_an_example(path: str) -> bool:
    """Whether `path` is missing, but would exist if the examples were copied to USUAL_FOLDER."""
    first, *rest = PurePath(path).parts or ("",)
    is_missing = first == USUAL_FOLDER and not os.path.exists(path)
    return is_missing and os.path.isfile(_examples_folder().joinpath(*rest))


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the examples into `folder`, and overwrite nothing.

    Returns the files that were copied, and those that already existed with different content.
    """
    source = _examples_folder()
    copied, differing = [], []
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
                    differing.append(target)
    return copied, differing
