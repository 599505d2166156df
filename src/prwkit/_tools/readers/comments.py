"""Lines that start with #."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from ..._utils.cells import is_missing
from .numbers import is_number, is_word
from .separator import Row, sample_rows


def is_plain_comment(line: str) -> bool:
    """Without a space after it, # may begin a label such as #ff0000, or the mark #N/A."""
    text = line.lstrip()
    return text.startswith("#") and text[1:2] in ("", " ", "#", "\n", "!")


class Comments:
    """Blanks out the comments of one file, so that the other lines keep their numbers."""

    def __init__(self, head: list[str], separator: str) -> None:
        self._separator = separator
        self.lines: dict[int, str] = {}  # the comments so far, by their numbers
        rows = sample_rows([line for line in head if not line.lstrip().startswith("#")], separator)
        first_cells = [row.cells[0] for row in rows if any(map(is_number, row.cells))]
        self._rows_have_labels = 2 * sum(map(is_word, first_cells)) >= len(first_cells)

        # Where all rows start with #, they are their own pattern.
        data = [row.cells for row in rows if any(map(is_number, row.cells))]
        data = data or [row.cells for row in sample_rows(head, separator) if any(map(is_number, row.cells))]
        self._width = Counter(map(len, data)).most_common(1)[0][0] if data else 0
        columns = zip(*(cells for cells in data if len(cells) == self._width), strict=True)
        self._numeric = [j for j, cells in enumerate(columns) if sum(map(is_number, cells)) > sum(map(is_word, cells))]

    def blank(self, lines: Iterable[str], first_line: int) -> Iterator[str]:
        is_quoted = False
        for number, line in enumerate(lines, first_line):
            if not is_quoted and "#" in line[:20] and self._is_comment(line):
                self.lines[number] = line
                line = "\n"
            is_quoted ^= line.count('"') % 2 == 1
            yield line

    def _is_comment(self, line: str) -> bool:
        text = line.strip()
        if text.startswith("#") and self._has_cells_of_a_row(line):
            return False
        if is_plain_comment(line):
            return True
        if not text.startswith("#"):
            return False
        first, *others = text.split(None if self._separator == " " else self._separator)
        is_labelled_row = self._rows_have_labels and any(is_number(each.strip()) for each in others)
        return not (first == "#" or is_missing(first) or is_labelled_row)

    def _has_cells_of_a_row(self, line: str) -> bool:
        """As many as the rows have, with a label first, and with their numbers in the same places."""
        rows = sample_rows([line], self._separator)
        if not rows or not self._numeric or 0 in self._numeric or len(rows[0].cells) != self._width:
            return False
        cells = [rows[0].cells[column] for column in self._numeric]
        return any(map(is_number, cells)) and not any(map(is_word, cells))

    def just_above(self, line: int) -> Row | None:
        """The comment before that line as a row, if it could be a header, as numpy.savetxt writes one."""
        rows = sample_rows([self.lines.get(line - 1, "")], self._separator, line - 1)
        if not rows or any(is_number(cell.lstrip("# ")) for cell in rows[0].cells):
            return None
        first, *others = rows[0].cells
        name = first.lstrip("# ")
        return Row(line - 1, [name, *others] if name else others)
