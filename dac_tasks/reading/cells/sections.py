"""Cuts a large file into sections of whole records, which can be read apart."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.reading.cells.containers import Section, byte_buffers
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.viewing import open_columnar
from dac_tasks.storage import Location

SECTION_BYTES = 64 << 20  # tuned on time: a few seconds of work, and about one piece of Criteo's rows
SECTION_CELLS = 10_000_000  # derived: as many as those bytes hold
SEARCHED_BYTES = 1 << 20  # a cap on the search for a line's end
# Encodings in which the byte of a line feed is always one, and means the same whatever came before.
_CUTTABLE = re.compile(r"utf-8|ascii|cp125\d|iso8859-\d+|cp(850|866|874|932|949)|koi8-r|gb18030|big5|euc_jp")


class LineCounts(NamedTuple):
    """What some bytes of a text file hold."""

    line_ends: int
    quotes: int
    # After its first line feed with an even, and with an odd number of quotes before it: the place in the
    # file, and the line ends up to there.
    cuts: tuple[tuple[int, int] | None, ...]


def row_group_sections(path: Location, layout: Layout, cells: int) -> list[Section]:
    rows, wanted = open_columnar(path, layout.container).group_rows, cells / max(len(layout.names), 1)
    sections, before = [Section(0, 0, 1)], 0
    for group, count in enumerate(rows):
        if before + 1 - sections[-1].first_line >= wanted:
            sections.append(Section(group, group, before + 1))
        sections[-1], before = sections[-1]._replace(end=group + 1), before + count
    return sections


def byte_ranges(layout: Layout, size: int) -> list[tuple[int, int]]:
    """To be surveyed. There are none if the file can be read only from its start."""
    count = -(-size // SECTION_BYTES)
    if layout.container != "plain" or count < 2 or not _CUTTABLE.fullmatch(layout.encoding):
        return []
    return list(itertools.pairwise(size * number // count for number in range(count + 1)))


def survey(path: Location, start: int, end: int, quoted: bool) -> LineCounts:
    # One more byte, which tells whether a carriage return at the end is half of a line end.
    data = b"".join(byte_buffers(path, "plain", end + 1 - start, Section(start, end + 1, 0)))
    codes = np.frombuffer(data, np.uint8)[: end - start]
    feeds = np.flatnonzero(codes[:SEARCHED_BYTES] == ord("\n"))
    quotes = np.flatnonzero(codes == ord('"')) if quoted and b'"' in data else feeds[:0]
    sides = np.searchsorted(quotes, feeds) % 2

    def line_ends(stop: int) -> int:
        alone = data.count(b"\r", 0, stop) - data.count(b"\r\n", 0, stop + 1) if b"\r" in data else 0
        return int(np.count_nonzero(codes[:stop] == ord("\n"))) + alone

    firsts = (feeds[sides == side][:1].tolist() for side in (0, 1))
    cuts = tuple((start + first[0] + 1, line_ends(first[0] + 1)) if first else None for first in firsts)
    return LineCounts(line_ends(len(codes)), len(quotes), cuts)


def text_sections(surveys: Sequence[LineCounts], size: int) -> list[Section]:
    """
    A section starts where the count of quotes says that none is open. That is a guess, as a quote inside a
    field opens nothing. But the first section starts rightly, and so does the one after a section that ends
    with no quote open; the reader refuses any other.
    """
    starts, lines, quotes = [(0, 1)], 1, 0
    for earlier, counts in itertools.pairwise(surveys):
        lines, quotes = lines + earlier.line_ends, quotes + earlier.quotes
        if (cut := counts.cuts[quotes % 2] or counts.cuts[1 - quotes % 2]) and cut[0] < size:
            starts.append((cut[0], lines + cut[1]))
    ends = [*(start for start, _ in starts[1:]), size]
    return [Section(start, end, line) for (start, line), end in zip(starts, ends, strict=True)]
