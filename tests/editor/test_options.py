import pytest

from lambdamu.editor.options import Options
from lambdamu.editor.outline import Outline
from lambdamu.editor.text.yaml_text import YamlText

MODEL = "components: {cam: {states: {ok: {}, risk: {}}}, lid: {states: {on: {}, off: {}}}}"
GIVEN_NOT, REQUIRE = "cam.risk; lid.off", "risk < 1;probability('cam.risk') < 0.1; half ("


@pytest.mark.parametrize(
    ("old", "new", "state"),
    [
        ("risk", "lost", "cam.lost"),
        ("cam", "eye", "eye.risk"),
        # These are no renaming: states that change places, are replaced, or are deleted.
        ("ok: {}, risk", "risk: {}, ok", "cam.risk"),
        ("ok: {}, risk", "a: {}, b", "cam.risk"),
        (", risk: {}", "", "cam.risk"),
    ],
)
def test_the_questions_follow_a_new_name(old, new, state):
    before, after = (Outline(YamlText(text, "m")) for text in (MODEL, MODEL.replace(old, new)))
    options = Options(given_not=GIVEN_NOT, require=REQUIRE)
    options.rename(after.renamed_states(before), {})
    assert options.given_not == GIVEN_NOT.replace("cam.risk", state)
    assert options.require == REQUIRE.replace("cam.risk", state)
