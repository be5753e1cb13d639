"""A detector's hash follows its code and weights, and nothing else."""

import pytest

from lambdamu import InputError
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import find_detector, load_detector

FILES = {
    "pack/__init__.py": "",
    "pack/main.py": "import numpy, beside\nfrom . import part\nfrom .deep.inner import x\n1 / 0\n",
    "pack/part.py": "def load():\n    return open('net.onnx'), open('out.json', 'w')\n",
    "pack/deep/inner.py": "x = 1\n",
    "pack/net.onnx": "weights",
    "beside.py": "import pack.main, sys\nsys.path += ['lib']\nimport helper\n",
    "lib/helper.py": "load(HERE / 'wt' / 'best.pt', 'cfg.json')\n",
    "lib/wt/best.pt": "weights",
    "cfg.json": "{}",
    "pack/unused.py": "",
    "pack/out.json": "",
}


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_changes_it_if_the_detector_uses_that_file(write, tmp_path, edited):
    for name, text in FILES.items():
        write(text, f"one/{name}")
        write(text.replace("\n", "\r\n"), f"copy/{name}")
    before, copy = (find_detector("pack.main:find", [tmp_path / top]) for top in ("one", "copy"))
    assert before.label == copy.label
    write(FILES[edited] + "y = 2\n", f"one/{edited}")
    after = find_detector("pack.main:find", [tmp_path / "one"])
    is_used = edited not in ("pack/unused.py", "pack/out.json")
    assert (after.code_hash != before.code_hash) == is_used
    if is_used:
        with pytest.raises(InputError, match="changed while"):
            load_detector(before, Camera(), far_m=20)
