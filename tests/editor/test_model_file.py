import os

import pytest
from support import MODELS

from lambdamu.core.errors import InputError
from lambdamu.editor.model_file import ChangedOnDisk, ModelFile


@pytest.mark.parametrize("shipped", sorted(MODELS.glob("*.yaml")), ids=lambda path: path.stem)
def test_opening_and_saving_changes_nothing(shipped, write):
    file = ModelFile(write(shipped.read_bytes(), "m.yaml"))
    text = file.text
    file.save(text + "# more\n")
    file.save(text)
    written = file.path.stat()
    file.save(text)
    assert file.path.read_bytes() == shipped.read_bytes()
    # Not the whole status, as reading changes its time of access.
    now = file.path.stat()
    assert (now.st_ino, now.st_ctime_ns) == (written.st_ino, written.st_ctime_ns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_encoding_line_ends_mode_and_link_are_kept(encoding, line_end, write, tmp_path):
    target = write(f"name: é{line_end}format: 1{line_end}".encode(encoding), "m.yaml")
    target.chmod(0o640)
    (tmp_path / "link.yaml").symlink_to(target)
    file = ModelFile(tmp_path / "link.yaml")
    file.save(file.text.replace("é\n", "λ\n#\n"))
    assert target.read_bytes() == f"name: λ{line_end}#{line_end}format: 1{line_end}".encode(
        encoding
    )
    assert target.stat().st_mode & 0o777 == 0o640 and file.path.is_symlink()


@pytest.mark.parametrize("before", [None, "name: a\n"])
@pytest.mark.parametrize("theirs", [None, "name: b\n"])
def test_a_change_on_disk_is_overwritten_only_on_request(before, theirs, tmp_path):
    path = tmp_path / "m.yaml"
    before and path.write_text(before)
    file = ModelFile(path)
    path.write_text(theirs) if theirs else path.unlink(missing_ok=True)
    if before or theirs:
        with pytest.raises(ChangedOnDisk):
            file.save("name: c\n")
        assert (path.read_text() if path.exists() else None) == theirs
    file.save("name: c\n", overwrite=True)
    assert path.read_text() == "name: c\n" and not file.has_changed


def test_a_failed_write_leaves_the_file_whole(write, monkeypatch):
    def full_disk(handle):
        raise OSError(28, "No space left on device")

    file = ModelFile(write("name: a\n", "m.yaml"))
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        file.save("name: b\n")
    assert [path.read_text() for path in file.path.parent.iterdir()] == [file.text] == ["name: a\n"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["m.drn"], "DRN file"),
        (["nowhere/m.yaml"], "no folder"),
        (["."], "not a file"),
        (["latin.yaml"], "not UTF-8"),
        (["large.yaml"], "too large for the editor"),
        (["m.yaml", "--rates", "none.json"], "cannot be read"),
        (["latin.yaml", "--rates", "latin.yaml"], "never written over"),
        (["m.yaml", "--port", "70000"], "--port: 70000 cannot be used"),
    ],
)
def test_the_command_refuses_before_it_serves(words, message, run, write, tmp_path, monkeypatch):
    pytest.importorskip("nicegui")
    write(b"name: \xe9", "latin.yaml"), write("#" * 600_000, "large.yaml")
    monkeypatch.chdir(tmp_path)
    refused = run("edit", *words, "--no-browser")
    assert refused.code == 2 and message in refused.err
