"""What every public result can do."""

from dataclasses import dataclass
from typing import Any

from lambdamu.core.files import PathLike, refuse_overwriting, write_text
from lambdamu.core.results import Results
from lambdamu.report.frames import DataFrame, as_json, check_suffix, flat_frame, write_frame
from lambdamu.report.sheets import Sheet, caveat_lines
from lambdamu.report.terminal import paragraph, render


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(Results):
    """Results that can be shown and saved."""

    def to_frame(self) -> DataFrame:
        """The long table, with a column for each condition and the codes of each row's caveats."""
        return flat_frame(self.to_dict()[self._TABLE], self.caveats)

    def save(self, path: PathLike) -> None:
        """Write the results as .json, .csv or .parquet, whole or not at all."""
        refuse_overwriting(path, [source.path for source in self.inputs])
        if check_suffix(path) == ".json":
            write_text(path, as_json(self.to_dict()))
        else:
            write_frame(self.to_frame(), path)

    def __repr__(self) -> str:
        caveats = [paragraph(f"Caveat {line}") for line in caveat_lines(self.caveats)]
        return "\n\n".join([render(self._sheets()), *caveats])

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError


def several(values: Any) -> tuple[Any, ...]:
    """One value or many, as a tuple without repeats."""
    if values is None:
        return ()
    many = hasattr(values, "__iter__") and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if many else (values,)
