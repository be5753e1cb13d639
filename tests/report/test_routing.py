import numpy as np
import pytest
from support import MODELS

from lambdamu.core.documents import load_yaml
from lambdamu.models.definition import sketches_of
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.routing import _is_inside, _trace

ROOM = (640, 420)
(PILOT,) = sketches_of(load_yaml(MODELS / "highway_pilot.yaml").data)


def centres_of(diagram):
    return {box.state.key: tuple(map(round, box.frame.centre)) for box in diagram.boxes}


def test_an_arrow_stays_unless_its_state_moves_or_lands_on_it():
    before = lay_out(PILOT, {}, ROOM)
    x, y = centres_of(before)["S7"]

    def changed_by_moving_s7(to):
        after = lay_out(PILOT, centres_of(before) | {"S7": to}, ROOM, before)
        return {i for i, curve in enumerate(after.curves) if curve != before.curves[i]}

    assert changed_by_moving_s7((x, y + 30)) == {12, 13}
    changed = changed_by_moving_s7(before.curves[10].label_at)
    assert 10 in changed and changed.isdisjoint(range(7))


@pytest.mark.parametrize("spread", [1, 1.5])
def test_a_label_lies_on_no_arrow_but_its_own(spread):
    centres = centres_of(lay_out(PILOT, {}, ROOM))
    positions = {key: (spread * x, spread * y) for key, (x, y) in centres.items()}
    curves = lay_out(PILOT, positions, ROOM).curves
    # Only the middle half of each label counts, as an arrow may graze a corner.
    labels = np.array([curve.label_frame for curve in curves])
    labels = 0.75 * labels + 0.25 * np.roll(labels, 2, axis=1)
    crosses = np.array([_is_inside(_trace(curve), labels).any(axis=0) for curve in curves])
    assert (crosses == np.eye(len(curves), dtype=bool)).all()
