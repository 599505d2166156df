"""Lines that start with #."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

from ..._utils.numbers import is_number, is_word
from ..._utils.tables import is_missing
from .separator import Row, Shape, sample_rows, shape_of


def is_plain_comment(line: str) -> bool:
    """Without a space after it, # may begin a label such as #ff0000, or the mark #N/A."""
    text = line.lstrip()
    return text.startswith("#") and text[1:2] in ("", " ", "#", "\n", "!")


def without_plain_comments(head: list[str]) -> list[str]:
    """For finding the separator. If only a header would be left, the lines below it are rows such as # 1,2.5."""
    blanked = ["\n" if is_plain_comment(line) else line for line in head]
    return head if sum(not line.isspace() for line in blanked) == 1 else blanked


class Comments:
    """Blanks out the comments of one file, so that the other lines keep their numbers."""

    def __init__(self, head: list[str], separator: str) -> None:
        self._head = head
        self._separator = separator
        self.lines: dict[int, str] = {}  # the comments so far, by their numbers

    @cached_property
    def _shape(self) -> Shape:
        """Where all rows start with #, they are their own pattern."""
        others = [line for line in self._head if not line.lstrip().startswith("#")]
        shape = shape_of(sample_rows(others, self._separator))
        return shape if shape.full else shape_of(sample_rows(self._head, self._separator))

    def blank(self, lines: Iterable[str], first_line: int) -> Iterator[str]:
        is_quoted = False
        for number, line in enumerate(lines, first_line):
            if not is_quoted and self.takes(line, number):
                line = "\n"
            is_quoted ^= line.count('"') % 2 == 1
            yield line

    def takes(self, line: str, number: int) -> bool:
        """Whether the line is a comment. It is then remembered."""
        if line.lstrip().startswith("#") and self._is_comment(line):
            self.lines[number] = line
        return number in self.lines

    def _is_comment(self, line: str) -> bool:
        if self._has_cells_of_a_row(line):
            return False
        if is_plain_comment(line):
            return True
        first, *others = line.strip().split(None if self._separator == " " else self._separator)
        is_labelled_row = 0 not in self._shape.numeric and any(is_number(each.strip()) for each in others)
        return not (first == "#" or is_missing(first) or is_labelled_row)

    def _has_cells_of_a_row(self, line: str) -> bool:
        """As many as the rows have, with a label first, and with their numbers in the same places."""
        rows = sample_rows([line], self._separator)
        width, _, numeric = self._shape
        if not rows or 0 in numeric or len(rows[0].cells) != width:
            return False
        cells = [rows[0].cells[column] for column in numeric]
        return any(map(is_number, cells)) and not any(map(is_word, cells))

    def just_above(self, line: int) -> Row | None:
        """The comment before that line as a row, if it could be a header, as numpy.savetxt writes one."""
        rows = sample_rows([self.lines.get(line - 1, "")], self._separator, line - 1)
        if not rows or any(is_number(cell.lstrip("# ")) for cell in rows[0].cells):
            return None
        first, *others = rows[0].cells
        name = first.lstrip("# ")
        return Row(line - 1, [name, *others] if name else others)
