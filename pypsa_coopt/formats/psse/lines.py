"""The lines of a RAW file, cut into fields."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.values import tidy
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.psse import fields
from pypsa_coopt.formats.psse.record import Place, Record, number, typed

MAX_LINES = 5_000_000
MAX_LINE_CHARACTERS = 10_000

# By the format, a quote within quotes is doubled. Programs also write it single, as in 'O'HARE' or
# 'MILLERS' TAP'. Then the text ends at a quote before a comma or, in a line without those, before a blank.
_DOUBLED, _TO_COMMA, _TO_BLANK = (
    re.compile(rf"""(['"]){quoted}|[^\s,/'"]+|\S""")
    for quoted in (r"((?:\1\1|(?!\1).)*)\1(?=[\s,/]|$)", r"(.*?)\1(?=\s*(?:[,/]|$))", r"(.*?)\1(?=[\s,/]|$)")
)


@dataclass(frozen=True)
class Line:
    place: Place
    cells: list[str]
    """Without their quotes. A field that is left out is empty, so only a blank line has none."""
    comment: str = ""
    starts_with_text: bool = False

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def is_empty(self) -> bool:
        return not any(self.cells)

    @property
    def ends_section(self) -> bool:
        """If it stands where a record may start."""
        return self.cell(0) == "0" and not (self.starts_with_text and any(self.cells[1:]))

    @property
    def is_lone_zero(self) -> bool:
        return self.cell(0) == "0" and not any(self.cells[1:])

    @property
    def quits(self) -> bool:
        """Whether it is the `Q` that leaves all further sections empty."""
        return self.cell(0).upper() == "Q" and not any(self.cells[1:])

    @property
    def is_named_end(self) -> bool:
        """Whether it can be no line of a record."""
        return self.quits or (self.is_lone_zero and bool(re.search(r"\b(END|BEGIN)", self.comment)))


class Lines:
    """A file's lines of data, from the header on."""

    def __init__(self, text: str, file: str, findings: Findings) -> None:
        if text.count("\n") > MAX_LINES:
            raise InputError(Problem(f"has more than {MAX_LINES:,} lines, which is the limit", file))
        self.file, self.findings = file, findings
        self.names = fields.field_names(fields.VERSIONS[-1])
        self.last_comment = ""
        """That of the line that ended the last section. PSS/E names the next section there."""
        self._texts, self._taken = text.split("\n"), 0
        self._last_cut = Line(Place(file, 0), [])

    def ahead(self, after: int | None = None) -> Iterator[Line]:
        """The lines after that row, or else those not yet taken. Headings, which start `@!`, are left out."""
        for index in range(self._taken if after is None else after, len(self._texts)):
            if not self._texts[index].lstrip().startswith("@!"):
                if self._last_cut.place.row != index + 1:
                    self._last_cut = _cut(self._texts[index], Place(self.file, index + 1))
                yield self._last_cut

    def move_past(self, row: int) -> None:
        self._taken = row

    def peek(self, after: int | None = None) -> Line | None:
        """The next line that holds a value."""
        return next((line for line in self.ahead(after) if not line.is_empty), None)

    def take(self, within: str) -> Line:
        if (line := self.peek()) is None:
            raise self._cut_short(within)
        self.move_past(line.place.row)
        return line

    def _cut_short(self, within: str) -> InputError:
        return InputError(Problem(f"ends within its {within} data; the file may be cut short", self.file))

    @property
    def has_quit(self) -> bool:
        line = self.peek()
        return line is not None and line.quits

    def until_end(self, section: str) -> Iterator[Line]:
        """The first line of each record of a section. The caller takes a record's other lines."""
        while not self.has_quit:
            line = self.take(section)
            if line.ends_section:
                self.last_comment = line.comment
                return
            yield line

    def rest(self, within: str, count: int, starts: Callable[[Line], bool] | None = None) -> list[Line]:
        """The next `count` lines of a record.

        Where all fields have defaults, `starts` recognises the first line of the next record. A line of
        commas, or a blank one, may then be a line of defaults or mere spacing: what follows tells which.
        """
        lines = self._next(count, lambda line: not line.is_empty)
        if starts and any(line.is_empty for line in islice(self.ahead(), count)):
            readings = [
                self._next(count, lambda line: bool(line.cells)),
                self._next(count, lambda _: True),
                lines,
            ]
            whole = [one for one in readings if len(one) == count and self._ends_record(one, starts)]
            lines = min(whole, key=lambda one: any(map(starts, one)), default=lines)
        if end := next((line for line in lines if line.is_named_end), None):
            raise end.place.error(f"the {within} data ends here, and its last record lacks a line")
        if len(lines) < count:
            raise self._cut_short(within)
        if lines:
            self.move_past(lines[-1].place.row)
        return lines

    def _next(self, count: int, counts: Callable[[Line], bool]) -> list[Line]:
        return list(islice(filter(counts, self.ahead()), count))

    def _ends_record(self, lines: list[Line], starts: Callable[[Line], bool]) -> bool:
        following = self.peek(lines[-1].place.row)
        if following is None or any(line.is_lone_zero for line in lines):
            return False
        return following.is_lone_zero or following.quits or starts(following)

    def record(self, kind: fields.Kind, line: Line) -> Record:
        """With defaults for what the line leaves out. Faults go to the findings."""
        cells = zip(self.names[kind], chain(line.cells, repeat("")), strict=False)
        return typed(kind, cells, line.place, self.findings)

    def number(self, kind: fields.Kind, name: str, cell: str, line: Line) -> float:
        return number(kind, name, cell, line.place, self.findings)


def _cut(text: str, place: Place) -> Line:
    if len(text) > MAX_LINE_CHARACTERS:
        raise place.error(f"this line has more than {MAX_LINE_CHARACTERS:,} characters, which is the limit")
    for tokens in (_DOUBLED, _TO_COMMA, _TO_BLANK) if "," in text else (_DOUBLED, _TO_BLANK):
        if line := _cut_by(tokens, text, place):
            return line
    raise place.error("a quote is not closed")


def _cut_by(tokens: re.Pattern[str], text: str, place: Place) -> Line | None:
    """None if a quote stays open."""
    cells: list[str] = []
    comment, after_value = "", False
    for token in tokens.finditer(text):
        if token[0] == "/":
            comment = text[token.end() :].upper()
            break
        if token[0] in ("'", '"'):
            return None
        if quote := token[1]:
            cells.append(tidy(token[2].replace(quote * 2, quote)))
        elif token[0] != ",":
            cells.append(tidy(token[0]))
        elif not after_value:
            cells.append("")
        after_value = token[0] != ","
    return Line(place, cells, comment, text.lstrip().startswith(("'", '"')))
