"""What every public result can do."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.core.addresses import text_without_secrets
from lambdamu.core.errors import InputError, choose_from, printable, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import refuse_overwriting, write_text
from lambdamu.core.results import Results
from lambdamu.report import method_notes
from lambdamu.report.drawing import Axes, Drawn, Figure, styled
from lambdamu.report.frames import DataFrame, as_json, check_suffix, flat_frame, write_frame
from lambdamu.report.sheets import Contents, Sheet, caveat_lines
from lambdamu.report.terminal import paragraph, render


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(Results):
    """Results that can be shown and saved."""

    _settings_file: str | None = field(default=None, compare=False)

    _METHOD: ClassVar[tuple[str, str]] = method_notes.OTHER

    def to_frame(self) -> DataFrame:
        """The long table, with a column for each condition and the codes of each row's caveats."""
        return flat_frame(self.to_dict()[self._TABLE], self.caveats)

    def save(self, path: PathLike) -> None:
        """Write the results as .json, .csv or .parquet, whole or not at all."""
        refuse_overwriting(path, self._files_read())
        if check_suffix(path) == ".json":
            write_text(path, as_json(self.to_dict()))
        else:
            write_frame(self.to_frame(), path)

    def report(self, path: PathLike, command: str = "(called from Python)") -> None:
        """Write one HTML page that opens offline: answer, caveats, figures, and its command."""
        from lambdamu.report.page import as_page

        check_suffix(path, (".html", ".htm"))
        refuse_overwriting(path, self._files_read())
        title, method = self._method()
        title += f": {self.settings['model']}" if "model" in self.settings else ""
        write_text(
            path, as_page(title, method, text_without_secrets(command), self, self._contents())
        )

    @property
    def figures(self) -> list[str]:
        """The names of the figures that `plot` can draw."""
        return list(self._figures())

    def plot(self, figure: str | None = None, ax: Axes = None) -> Axes:
        """Draw one of `figures`, by default the first, and return its matplotlib axes."""
        figures = self._figures()
        if (name := figure or next(iter(figures), "")) not in figures:
            raise InputError(
                f"There is no figure {quoted(name)}.", choose_from(name, figures, "figures")
            )
        with styled():
            if ax is None:
                from matplotlib import pyplot

                ax = pyplot.subplots(layout="constrained")[1]
            figures[name].draw(ax)
            # Axes that the caller made began outside our style.
            for text in ax.findobj(lambda artist: hasattr(artist, "set_parse_math")):
                text.set_parse_math(False)
            ax.set_title(printable(figures[name].title), pad=28, parse_math=False)
        return ax

    def __repr__(self) -> str:
        caveats = [paragraph(f"Caveat {line}") for line in caveat_lines(self.caveats)]
        return "\n\n".join([render(self._sheets()), *caveats])

    def _repr_html_(self) -> str:
        from lambdamu.report.page import as_part

        return as_part(self._sheets(), self.caveats)

    def _files_read(self) -> list[str]:
        return [*(source.path for source in self.inputs), *filter(None, [self._settings_file])]

    def _method(self) -> tuple[str, str]:
        return self._METHOD

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def _figures(self) -> dict[str, Figure]:
        figures, _ = self._drawn()
        return figures

    def _drawn(self) -> Drawn:
        return {}, []

    def _contents(self) -> Contents:
        (first, *others), (figures, left_out) = self._sheets(), self._drawn()
        return Contents(
            answer=[first, *(sheet for sheet in others if sheet.leads)],
            figures=list(figures.values()),
            left_out=left_out,
            details=[sheet for sheet in others if not sheet.leads],
        )


def several(values: Any) -> tuple[Any, ...]:
    """One value or many, as a tuple without repeats."""
    if values is None:
        return ()
    many = hasattr(values, "__iter__") and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if many else (values,)
