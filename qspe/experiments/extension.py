"""An experiment whose results are further columns of another's rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from qspe.experiments.display import Display
from qspe.redaction import describe
from qspe.schemas.expectations import Rule, must_be_null
from qspe.schemas.records import Row, column
from qspe_core.counts import Count, Kind
from qspe_core.designs.base import Design

if TYPE_CHECKING:
    from qspe.schemas.config import Config


def figure(doc: str, within: tuple[float, float] | None = None, **traits: Any) -> Any:
    """One of its columns, which is null in a row that lacks the extension."""
    return column(doc, float("nan"), within=within, since=2, in_history=True, **traits)


class Extension(Display, ABC):
    """It runs on each layer right after the experiment, with a section and a budget of its own.

    `name` is that of the section, and the kind of its circuits. If it gives no result, the row
    keeps its other values, and is flagged with the sentence in the column `problem`.
    """

    name: ClassVar[Kind]

    @abstractmethod
    def design(self, config: Config, in_one_round: bool = False) -> Design | None:
        """None if the configuration does not ask for it."""

    @property
    def problem(self) -> str:
        return f"no_{self.name}"

    def own(self, counts: Sequence[Count]) -> list[Count]:
        return [count for count in counts if count.setting.kind == self.name]

    @contextmanager
    def excused(self, row: Row) -> Iterator[None]:
        """A fit that fails costs the row only these columns."""
        try:
            yield
        except Exception as error:
            cause = error if type(error) is ValueError else describe(error)
            row[self.problem] = f"No estimate of its {self.name}: {cause}."

    def rules(self, config: Config) -> list[Rule]:
        return [must_be_null(self.problem, "flag", self.problem)]

    def figures(self, row: Row) -> Row:
        """Further columns that its rules read."""
        return {}
