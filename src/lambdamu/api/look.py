"""Showing how logs would be read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lambdamu.api.logs import resolve
from lambdamu.api.results import Answer
from lambdamu.api.settings import takes_settings
from lambdamu.core.command_line import command_line
from lambdamu.core.errors import counted
from lambdamu.core.units import check_result_unit
from lambdamu.estimate.preview import preview_logs
from lambdamu.ingest.options import as_words
from lambdamu.ingest.survey import ColumnSurvey
from lambdamu.ingest.watching import watching
from lambdamu.report.rates.log_sheets import look_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Look(Answer):
    """The first log's columns, the clock and runs of all, and a `command` to start from.

    The command has been tried. It is empty where the logs leave a question open.
    """

    command: str
    _columns: tuple[ColumnSurvey, ...]
    _about: str
    _readings: tuple[tuple[str, str], ...]

    _KEYS: ClassVar = ("quantity", "value", "unit")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {
            "columns": list(map(vars, self._columns)),
            "command": self.command,
            "readings": [{"meaning": meaning, "command": own} for meaning, own in self._readings],
        }

    def _sheets(self) -> list[Sheet]:
        return look_sheets(self, self._columns, self._about)


@takes_settings
def look_at(logs: Any, *, unit: str = "s", **reading: Any) -> Look:
    """Survey `logs`. What stands in the way of an estimate becomes a caveat, not an error."""
    check_result_unit(unit)
    sources, options, ledger = resolve(logs, reading)
    with watching(sources):
        preview, first = preview_logs(sources, options, unit), sources[0]
    named = logs if isinstance(logs, list | tuple) else [logs]
    words = [str(log) if first.frame is None else "LOG" for log in named]
    in_paths = (first.parts[0] if first.parts else first).constants
    by = [name for name in in_paths if options.from_path and f"{{{name}}}" in options.from_path]

    def command(added: Mapping[str, Any]) -> str:
        own = as_words(options.given()) + as_words(added) + as_words({"by": by})
        return command_line("estimate", words + own)

    return Look(
        rows=tuple(preview.rows),
        caveats=tuple({c.message: c for c in (*ledger.caveats(), *preview.caveats)}.values()),
        inputs=tuple(preview.inputs),
        settings=options.given(),
        command="" if preview.added is None else command(preview.added),
        _readings=tuple((meaning, command(added)) for meaning, added in preview.choices),
        _columns=tuple(preview.columns),
        _about=f"Columns of {first.name}, over {counted(preview.rows_surveyed, 'row')}",
    )
