"""What the measurements of ringside alone share: a rig with settings of its own, and a table."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from . import client
from .report import markdown
from .rig import Contender, Rig

Row = dict[str, str | float]


class TunedRig(Rig):
    """`settings` are more lines for the config file, and `wrapper` goes before the command."""

    def __init__(
        self,
        stack: ExitStack,
        contender: Contender,
        cores: tuple[int, int],
        settings: str = "",
        wrapper: Sequence[str] = (),
        weight: float = 1,
    ) -> None:
        self.weight = weight
        self._settings = settings
        self._wrapper = wrapper
        super().__init__(stack, contender, cores)

    def reads_by_node(self) -> list[int]:
        return [int(client.info(port)["keyspace_hits"]) for port in self._node_ports]

    def _ringside(self, program: Path) -> list[str]:
        command = super()._ringside(program)
        with Path(command[-1]).open("a") as config:
            config.write(f"{self._settings}\n")
        return [*self._wrapper, *command]


def table(rows: list[Row], columns: dict[str, tuple[str, str]]) -> str:
    """`columns` gives each field's heading and format. Text has no format, and comes first."""
    lines = [[heading for heading, _ in columns.values()]]
    lines += [[format(row[field], spec) for field, (_, spec) in columns.items()] for row in rows]
    return markdown(lines, text_columns=sum(not spec for _, spec in columns.values()))
