import os

import pytest

from lambdamu.core.errors import InputError
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.recovery import Recovery


def test_no_editor_writes_over_the_copy_of_another(write):
    model = write("name: a\n", "m[1].yaml")
    first = Recovery(model)
    first.keep("name: λ\n")
    os.utime(first.path, (1, 1))
    second = Recovery(model)
    second.keep("name: c\n")
    assert second.path.stat().st_mode & 0o077 == 0
    found = [(copy.text, copy.is_outdated) for copy in Recovery(model).left]
    assert found == [("name: c\n", False), ("name: λ\n", True)]
    second.keep(None)
    second.discard(second.left[0])
    assert list(model.parent.iterdir()) == [model]


def test_a_copy_that_cannot_be_written_is_reported(write, monkeypatch):
    def full_disk(handle):
        raise OSError(28, "No space left on device")

    recovery = Recovery(write("name: a\n", "m.yaml"))
    monkeypatch.setattr(os, "fsync", full_disk)
    recovery.keep("name: b\n")
    assert "No space left" in recovery.fault and recovery.path is None


def test_a_name_with_no_room_for_the_suffix_is_reported(write):
    recovery = Recovery(write("name: a\n", "m" * 250 + ".yaml"))
    recovery.keep("name: b\n")
    assert "too long" in recovery.fault and not recovery.left


def test_a_deleted_file_is_not_loaded_as_an_empty_model(write):
    file = ModelFile(write("name: a\n", "m.yaml"))
    file.path.unlink()
    with pytest.raises(InputError, match="deleted"):
        file.load()
    assert file.text == "name: a\n"
