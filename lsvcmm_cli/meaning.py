"""What an effect compares, as data. Its words are made from this, and are never read back."""

from collections.abc import Callable
from dataclasses import dataclass

from lsvcmm_cli.wording import when_words


@dataclass(frozen=True)
class Level:
    """A level of a factor. A number's group has a `relation` too: dose = 1, or dose ≤ 2."""

    factor: str
    value: str
    relation: str = ""

    @property
    def name(self) -> str:
        """'KO', or 'dose = 1'."""
        return self.with_factor if self.relation else self.value

    @property
    def with_factor(self) -> str:
        return f"{self.factor} {self.relation or '='} {self.value}"


# One level of each of some factors.
Group = tuple[Level, ...]


def group_name(group: Group) -> str:
    return ", ".join(level.name for level in group) or "all"


@dataclass(frozen=True)
class Pair:
    """Two levels of a factor, or else a slope along a number."""

    factor: str
    level: Level | None = None
    versus: Level | None = None


@dataclass(frozen=True)
class Baseline:
    """The times that a change is measured from, as the output shows them, with the time column's name and unit."""

    start: float | str
    end: float | str
    column: str = ""
    unit: str = ""
    # False for the times that a finding is measured from in place of the run's baseline.
    is_planned: bool = True

    @property
    def when(self) -> str:
        return when_words(self.start, self.end, self.column, self.unit)

    @property
    def words(self) -> str:
        return f"change {'since' if self.is_planned else 'from'} {self.when}"


@dataclass(frozen=True)
class Meaning:
    """The `pairs` are compared, the second within the first; or all the levels of the `factors`, in a joint test.

    `among` is the stratum in which it holds. `text` stands in for the pairs, as a --contrast's name does.
    """

    factors: tuple[str, ...] = ()
    pairs: tuple[Pair, ...] = ()
    is_joint: bool = False
    among: Group = ()
    baseline: Baseline | None = None
    text: tuple[str | Level, ...] = ()

    def words(self, name: Callable[[Group], str] = group_name) -> str:
        """'change since day 0, KO vs WT, among F'. `name` can give the levels other names."""
        parts = [self.baseline.words if self.baseline else ""]
        parts.append("".join(piece if isinstance(piece, str) else name((piece,)) for piece in self.text))
        if self.is_joint:
            parts.append("any difference by " + " and ".join(self.factors))
        for index, pair in enumerate(self.pairs):
            if pair.level and pair.versus:
                form = "in {} relative to {}" if index else "{} vs {}"
                parts.append(form.format(name((pair.level,)), name((pair.versus,))))
            else:
                parts.append(f"per unit of {pair.factor}")
        if self.among:
            parts.append(f"among {name(self.among)}")
        return ", ".join(filter(None, parts))
