"""Reads the tables of TS 29.244 and TS 29.274 from their text, where `|` parts the cells."""

import gzip
import re
from dataclasses import dataclass, field
from pathlib import Path

_TITLE = re.compile(r"(?:T? )?Table (\d[\w.\-]*?)\.?: *(.*)")
_REPEATS = re.compile(
    r"[Ss]everal [^.]{0,30}(IE|inst)|[Mm]ultiple (IE|inst)|[Mm]ore than one (IE|FQ|inst)|[Tt]wo IEs"
    r"|up to \d+ times|(same|this|same IE) type and instance|list of all the|included per PDR"
)


def fold(name: str) -> str:
    """A name without its notes, case and punctuation."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"\((See )?NOTE.*", "", name).lower())


@dataclass
class Row:
    """An IE of a message or of a grouped IE."""

    name: str
    type_name: str
    instance: str
    presences: set[str]
    comment: str

    @property
    def repeats(self) -> bool:
        return _REPEATS.search(self.comment) is not None and "Only one IE" not in self.comment


@dataclass
class Table:
    number: str
    title: str
    lines: list[list[str]] = field(default_factory=list)

    def rows(self, has_instances: bool) -> list[Row]:
        rows: list[Row] = []
        for cells in self.lines[self._heading() + 1 :]:
            if cells[0]:
                type_name, instance = cells[-2:] if has_instances else (cells[-1] or cells[0], "0")
                rows.append(Row(cells[0], type_name, instance, {cells[1]}, cells[2]))
            elif rows:
                rows[-1].presences.add(cells[1])
                rows[-1].comment += " " + cells[2]
        return rows

    @property
    def lists_ies(self) -> bool:
        return self.number.startswith("7.") and self._heading() >= 0

    @property
    def is_of_group(self) -> bool:
        return self._heading() > 0

    def _heading(self) -> int:
        return next((at for at, cells in enumerate(self.lines) if cells[1] == "P"), -1)


@dataclass(frozen=True)
class IeType:
    number: int
    name: str
    reference: str
    fixed_octets: int | None


class Standard:
    def __init__(self, file: Path) -> None:
        self.tables: list[Table] = []
        table = None
        for line in gzip.decompress(file.read_bytes()).decode().replace("\xa0", " ").splitlines():
            if title := _TITLE.fullmatch(line):
                table = Table(title[1], title[2])
                self.tables.append(table)
            elif table and "|" in line and not line.startswith("NOTE"):
                table.lines.append([cell.strip() for cell in line.split("|")])
            elif table and table.lines and not line.strip():
                table = None

    def _numbered(self, number: str) -> list[list[str]]:
        table = next(table for table in self.tables if table.number == number and table.lines)
        return [cells for cells in table.lines if cells[0].isdigit()]

    def message_types(self, number: str) -> dict[int, str]:
        return {
            int(cells[0]): cells[1].split(" / ")[0]
            for cells in self._numbered(number)
            if not cells[1].startswith("Reserved")
        }

    def ie_types(self, number: str) -> list[IeType]:
        return [
            IeType(int(cells[0]), cells[1], cells[2], int(cells[3]) if cells[3].isdigit() else None)
            for cells in self._numbered(number)
            if cells[2]
        ]
