"""The base class of all public results, which shows, plots and saves them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.core.addresses import text_without_secrets
from lambdamu.core.errors import InputError, choose_from, printable, quoted
from lambdamu.core.files import PathLike, refuse_overwriting, write_text
from lambdamu.core.results import Caveat, Results, Verdict
from lambdamu.report import method_notes
from lambdamu.report.drawing import Axes, Drawn, styled
from lambdamu.report.frames import DataFrame, as_json, check_suffix, flat_frame, write_frame
from lambdamu.report.screen import Screen, main_caveats, what_is_left
from lambdamu.report.sheets import Contents, Sheet
from lambdamu.report.terminal import render, render_caveats


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(Results):
    """Results that can be shown and saved.

    Attributes
    ----------
    rows : tuple of Row
        The numbers, each with its confidence limits and what it is about. `row` picks one.
    caveats : tuple of Caveat
        What was found that bears on the numbers.
    inputs : tuple of Input
        The files that were read, with their hashes.
    settings : mapping
        The options with which the results were computed.
    """

    # A subclass gives its tables in `_sheets` and `_brief`, and its figures in `_drawn`.

    # The settings file that was read, which must not be overwritten although it is no input.
    _settings_file: str | None = field(default=None, compare=False)

    # The report's title, and its description of the method.
    _METHOD: ClassVar[tuple[str, str]] = method_notes.OTHER

    def to_frame(self) -> DataFrame:
        """Return the rows as a table.

        Returns
        -------
        DataFrame
            It has a column for each condition, and one with the codes of the caveats that apply.

        Examples
        --------
        >>> import lambdamu
        >>> solution = lambdamu.solve("data/models/pedestrian.yaml", at="10h")
        >>> solution.to_frame().query("quantity == 'mttf'").value.round().tolist()
        [983.0]
        """
        return flat_frame(self.to_dict()[self._TABLE], self.caveats)

    @checks_types
    def save(self, path: PathLike) -> None:
        """Write the results to a file, whole or not at all.

        Parameters
        ----------
        path : path
            A file that ends in .json, .csv or .parquet. It must not be one of the inputs.

        Examples
        --------
        >>> import lambdamu
        >>> solution = lambdamu.solve("data/models/pedestrian.yaml", at="10h")
        >>> solution.save("results.csv")
        """
        refuse_overwriting(path, self._files_read())
        if check_suffix(path) == ".json":
            write_text(path, as_json(self.to_dict()))
        else:
            write_frame(self.to_frame(), path)

    @checks_types
    def report(self, path: PathLike, command: str = "(called from Python)") -> None:
        """Write one HTML page that opens offline, with the answer, caveats, figures and method.

        Parameters
        ----------
        path : path
            A file that ends in .html or .htm. It must not be one of the inputs.
        command : str
            The command that the page names as its origin.

        Examples
        --------
        >>> import lambdamu
        >>> solution = lambdamu.solve("data/models/pedestrian.yaml", at="10h")
        >>> solution.report("pedestrian.html")
        """
        from lambdamu.report.page import as_page

        check_suffix(path, (".html", ".htm"))
        refuse_overwriting(path, self._files_read())
        title, method = self._method()
        if "model" in self.settings:
            title += f": {self.settings['model']}"
        page = as_page(title, method, text_without_secrets(command), self, self._contents())
        write_text(path, page)

    @property
    def figures(self) -> list[str]:
        """The names of the figures that `plot` can draw."""
        figures, _ = self._drawn()
        return list(figures)

    @checks_types
    def plot(self, figure: str | None = None, ax: Axes = None) -> Axes:
        """Draw a figure with matplotlib.

        Parameters
        ----------
        figure : str, optional
            One of the names in `figures`. Default: the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. Default: those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import lambdamu
        >>> solution = lambdamu.solve("data/models/pedestrian.yaml", at="10h")
        >>> axes = solution.plot("probability")
        >>> axes.get_xlabel()
        'probability, long run'
        """
        figures, _ = self._drawn()
        name = figure or next(iter(figures), "")
        if name not in figures:
            remedy = choose_from(name, figures, "figures")
            raise InputError(f"There is no figure {quoted(name)}.", remedy)
        with styled():
            if ax is None:
                from matplotlib import pyplot

                _, ax = pyplot.subplots(layout="constrained")
            figures[name].draw(ax)
            # The caller's axes were made outside our style, and would read $...$ in names as math.
            for text in ax.findobj(lambda artist: hasattr(artist, "set_parse_math")):
                text.set_parse_math(False)
            ax.set_title(printable(figures[name].title), pad=28, parse_math=False)
        return ax

    @checks_types
    def print_summary(self, details: bool = False) -> None:
        """Print the answer, the verdicts and the caveats that bear on them, as the command does.

        Parameters
        ----------
        details : bool
            Print all tables and caveats, as `--details` does.

        Examples
        --------
        >>> import lambdamu
        >>> lambdamu.solve("data/models/lane_detector.yaml", unit="s").print_summary()
        Lane detector
        quantity                 time      value
        -----------------------  --------  -----
        unavailability           long run    0.2
        failure frequency (1/s)  long run   0.04
        MTTF                                20 s
        <BLANKLINE>
        state      P long run
        ---------  ----------
        detecting         0.8
        lost              0.2
        <BLANKLINE>
        print_summary(details=True) shows more tables.
        """
        print(self._as_text(details))

    def __repr__(self) -> str:
        return self._as_text(details=False)

    def _repr_html_(self) -> str:
        from lambdamu.report.page import as_part

        screen = self._screen(details=False)
        return as_part([*screen.sheets, *self._pointer_to_details(screen)], screen.caveats)

    def _as_text(self, details: bool) -> str:
        screen = self._screen(details)
        parts = [
            render(screen.sheets),
            render_caveats(screen.caveats),
            render(self._pointer_to_details(screen)),
        ]
        return "\n\n".join(filter(None, parts))

    def _pointer_to_details(self, screen: Screen) -> list[Sheet]:
        left = what_is_left(screen, self.caveats)
        return [Sheet(note=f"print_summary(details=True) shows {left}.")] if left else []

    def _screen(self, details: bool) -> Screen:
        """Return what is shown: one screen, or with `details` all tables and caveats."""
        sheets = self._sheets()
        if details or (brief := self._brief()) is None:
            return Screen(sheets, self.caveats, is_whole=True)
        return Screen(brief, self._caveats_on_brief(), is_whole=brief == sheets)

    def _brief(self) -> list[Sheet] | None:
        """Return the tables of one screen, or None for a result that is always shown whole."""
        return None

    def _caveats_on_brief(self) -> Sequence[Caveat]:
        """Return the caveats that are shown with the tables of `_brief`."""
        return main_caveats(self.caveats, self._verdicts())

    def _verdicts(self) -> Sequence[Verdict]:
        """Return the verdicts on the requirements, which decide the exit code."""
        return ()

    def _files_read(self) -> list[str]:
        paths = [source.path for source in self.inputs]
        return [*paths, self._settings_file] if self._settings_file else paths

    def _method(self) -> tuple[str, str]:
        return self._METHOD

    def _sheets(self) -> list[Sheet]:
        """Return the tables. The first is the main answer."""
        raise NotImplementedError

    def _drawn(self) -> Drawn:
        """Return the figures by name, and a line on each figure that had to be left out."""
        return {}, []

    def _contents(self) -> Contents:
        """Return the tables and figures as a report arranges them."""
        first, *others = self._sheets()
        figures, left_out = self._drawn()
        return Contents(
            answer=[first, *(sheet for sheet in others if sheet.leads)],
            figures=list(figures.values()),
            left_out=left_out,
            details=[sheet for sheet in others if not sheet.leads],
        )


def several(values: Any) -> tuple[Any, ...]:
    """Return an argument that may be None, one value or many as a tuple without repeats."""
    if values is None:
        return ()
    is_many = hasattr(values, "__iter__") and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if is_many else (values,)
