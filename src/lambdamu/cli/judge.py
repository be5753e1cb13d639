"""The command that judges recorded frames."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import lambdamu
from lambdamu.cli.options import AsJson, FailureFrames, option
from lambdamu.cli.printing import say
from lambdamu.cli.running import deliver, progress_bar, say_how_read


def judge(
    recordings: Annotated[
        list[str],
        typer.Argument(
            metavar="FRAMES...", help="Folders of images, patterns or videos.", show_default=False
        ),
    ],
    store: Annotated[Path, option("The store's folder.", "STORE", "-o", "--output")],
    truth: Annotated[
        list[str], option("The true lines, in TuSimple's or CULane's format. Repeatable.", "FILE")
    ],
    fov: Annotated[float, option("The camera's horizontal field of view.", "DEGREES")],
    camera_height: Annotated[float, option("Its height above the road.", "METRES")],
    camera_pitch: Annotated[
        float, typer.Option(metavar="DEGREES", help="Its pitch; negative looks down.")
    ] = 0,
    interval: Annotated[
        str | None, option("From one frame to the next. Default: a video's own clock.", "TIME")
    ] = None,
    bit_depth: Annotated[int | None, option("The bits in use in 16-bit images.", "N")] = None,
    orientation: Annotated[
        str | None, option("How frames with a rotation tag were labelled.", "shown|stored")
    ] = None,
    detector: Annotated[
        str | None, option("Your detector. Default: the built-in one.", "MODULE:FUNCTION")
    ] = None,
    predictions: Annotated[
        list[str] | None, option("A detector's saved lines, as for --truth. Repeatable.", "FILE")
    ] = None,
    detector_name: Annotated[
        str | None, option("The detector that made them. Default: their hash.", "NAME")
    ] = None,
    from_path: Annotated[
        str | None, option('Conditions in the end of the path: "{weather}/*.jpg".', "PATTERN")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="METRES", help="A larger mean error is a failure.")
    ] = 0.5,
    near: Annotated[float, typer.Option(metavar="METRES", help="Judge from so far ahead.")] = 6,
    far: Annotated[float, typer.Option(metavar="METRES", help="And up to here.")] = 20,
    only_labelled: Annotated[
        bool, option("Frames without truth are no inspections.", None, "--only-labelled")
    ] = False,
    memoryless: Annotated[
        bool,
        option(
            "Your detector needs no earlier frame, so all cores share a run.", None, "--memoryless"
        ),
    ] = False,
    jobs: Annotated[int | None, option("Most processes. Default: one for each core.", "N")] = None,
    frames: FailureFrames = None,
    replace: Annotated[
        bool, option("Replace earlier verdicts on the same images.", None, "--replace")
    ] = False,
    keep_copies: Annotated[
        bool, option("Count images again that are in the store.", None, "--keep-copies")
    ] = False,
    json: AsJson = False,
) -> None:
    """Judge a lane detector on recorded frames, with no simulator.

    \b
    Example:
      lambdamu judge data/drive.mp4 --truth data/drive.json --fov 90 --camera-height 1.6 -o judged
    """
    with progress_bar():
        judged = lambdamu.judge(
            recordings,
            store,
            truth=truth,
            fov=fov,
            camera_height=camera_height,
            camera_pitch=camera_pitch,
            interval=interval,
            bit_depth=bit_depth,
            orientation=orientation,
            detector=detector,
            predictions=predictions or (),
            detector_name=detector_name,
            from_path=from_path,
            tolerance=tolerance,
            near=near,
            far=far,
            only_labelled=only_labelled,
            memoryless=memoryless,
            jobs=jobs,
            frames=frames,
            replace=replace,
            keep_copies=keep_copies,
        )
    say_how_read(judged)
    deliver(judged, json, None)
    by = [word for name in list(judged.rows[0].condition)[1:] for word in ("--by", name)]
    say(f"Next: {shlex.join(['lambdamu', 'estimate', str(store), *by])}")
