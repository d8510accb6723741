"""What a run tells its user: notes on choices made, and warnings that may change a conclusion."""

from dataclasses import dataclass, field
from typing import NamedTuple


class WarningRecord(NamedTuple):
    """Code may rely on `code`, which the docs list. `text` is for people, and may be reworded."""

    code: str
    text: str


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    records: list[WarningRecord] = field(default_factory=list)

    def warn(self, code: str, text: str) -> None:
        self.records.append(WarningRecord(code, text))

    def tell(self, code: str, text: str, *, as_warning: bool) -> None:
        """A warning where the user may not expect it, and otherwise a note."""
        if as_warning:
            self.warn(code, text)
        else:
            self.notes.append(text)

    @property
    def warnings(self) -> list[str]:
        return [record.text for record in self.records]
