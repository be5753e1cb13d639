import os

import pytest

from lambdamu import InputError
from lambdamu.core.files import write_text, written_together


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.rglob("*")}


@pytest.mark.parametrize("failing", range(5))
def test_whichever_rename_fails_all_stays_as_it_was(tmp_path, write, monkeypatch, failing):
    write("old", "a"), write("old", "b")
    before, replace, calls = contents(tmp_path), os.replace, iter(range(99))

    def replace_or_fail(*paths):
        if next(calls) == failing:
            raise PermissionError(13, "It is open in another program")
        replace(*paths)

    monkeypatch.setattr(os, "replace", replace_or_fail)
    with pytest.raises(InputError, match="another program"), written_together():
        for name in ("a", "new/folder/c", "b"):
            write_text(tmp_path / name, "new")
    assert contents(tmp_path) == before


def test_files_appear_together_and_a_private_one_stays_private(tmp_path, write):
    write("old", "a").chmod(0o600)
    with written_together():
        write_text(tmp_path / "a", "new"), write_text(tmp_path / "b", "new")
        assert (tmp_path / "a").read_text() == "old" and not (tmp_path / "b").exists()
    assert contents(tmp_path) == {"a": "new", "b": "new"}
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
