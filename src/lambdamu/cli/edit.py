"""The command that opens the model editor."""

from contextlib import ExitStack
from typing import Annotated

import lambdamu
from lambdamu.cli.options import ModelPath, RatesPath, option
from lambdamu.cli.printing import say, say_lines, show
from lambdamu.core.extras import import_extra
from lambdamu.core.files.outputs import refuse_overwriting


def edit(
    model: ModelPath,
    rates: RatesPath = None,
    at: Annotated[list[str] | None, option("Begin with this time. Repeatable.", "TIME")] = None,
    require: Annotated[
        list[str] | None, option("Begin with this requirement. Repeatable.", "LIMIT")
    ] = None,
    port: Annotated[int, option("Listen on this port. Default: a free one.", "N")] = 0,
    no_browser: Annotated[bool, option("Only print the address.", None, "--no-browser")] = False,
) -> None:
    """Draw a model in the browser, and see its results.

    A file that does not exist begins a new model. Ctrl+C ends the editor.

    \b
    Example:
      lambdamu edit data/models/highway_pilot.yaml
    """
    import_extra("nicegui", "edit", "The editor")
    from lambdamu.editor.browser import open_in_browser
    from lambdamu.editor.model_file import ModelFile
    from lambdamu.editor.server import serve
    from lambdamu.editor.session import Options

    if rates:
        refuse_overwriting(model, [str(rates)])
        lambdamu.load_rates(rates)
    file, options = ModelFile(model), Options("; ".join(at or ()), "; ".join(require or ()))
    options.until = at[-1] if at else options.until

    def ready(address: str) -> None:
        say(f"Editing {model}{', a new file' * (not file.exists)}. Ctrl+C ends the editor.")
        show(address)
        if not no_browser:
            open_in_browser(address, ending)

    with ExitStack() as ending:
        if unsaved := serve(file, str(rates) if rates else None, options, port, ready):
            say_lines(f"These changes were not saved:\n{unsaved}")
