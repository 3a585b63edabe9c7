"""Shares input files out among tasks: small ones in bundles, and large ones in sections."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from dac_tasks.artifacts import pieces
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import sections
from dac_tasks.reading.cells.containers import COLUMNAR, Section
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.stages.passes.sources import Source
from dac_tasks.stages.workers.session import Spark, each, outcomes
from dac_tasks.stages.workers.tasks import raise_first
from dac_tasks.storage import Entry, Location

BUNDLE_BYTES, BUNDLE_FILES = 8 << 20, 100  # caps: a few seconds of work

Result = TypeVar("Result")
Detect = Callable[[Location], Layout]


def bundled(parts: Sequence[Entry]) -> list[list[Entry]]:
    """Small files share a task and its pieces, so that later stages do not pay for each of them."""
    bundles: list[list[Entry]] = []
    size = 0
    for part in parts:
        size += part.size
        if not bundles or size > BUNDLE_BYTES or len(bundles[-1]) == BUNDLE_FILES:
            bundles.append([])
            size = part.size
        bundles[-1].append(part)
    return bundles


def each_source(
    spark: Spark,
    work: Callable[[Source], Result],
    bundles: Sequence[tuple[Location, list[Entry]]],
    detect: Detect,
) -> list[tuple[Source, Result]]:
    """
    Each bundle comes with the draft to write into, and the results are in the order of the rows. A file with
    a fault in one of its sections is read again whole: the cut may be to blame.
    """
    large = [parts[0] for _, parts in bundles if parts[0].size > BUNDLE_BYTES]
    cut = _cut(spark, large, detect)
    groups: list[list[Source]] = []
    taken: dict[Location, int] = {}
    for folder, parts in bundles:
        layout, own = cut.get(parts[0].location, (None, [None]))
        paths, first = [part.location for part in parts], taken.get(folder, 0)
        groups.append([Source(paths, folder, first + at, layout, section) for at, section in enumerate(own)])
        taken[folder] = first + len(own)

    sources = [source for group in groups for source in group]
    results = dict(zip(map(_key, sources), outcomes(spark, work, sources), strict=True))
    failed = [
        group
        for group in groups
        if group[0].section and any(isinstance(results[_key(source)], DacError) for source in group)
    ]
    for group in failed:
        _remove_pieces(group)
        group[:] = [group[0]._replace(section=None)]
    wholes = [group[0] for group in failed]
    results |= zip(map(_key, wholes), outcomes(spark, work, wholes), strict=True)
    sources = [source for group in groups for source in group]
    return list(zip(sources, raise_first([results[_key(source)] for source in sources]), strict=True))


def _key(source: Source) -> tuple[Location, int]:
    return source.folder, source.number


def _cut(spark: Spark, files: list[Entry], detect: Detect) -> dict[Location, tuple[Layout, list[Any]]]:
    """By size and content alone, so that the pieces do not depend on the number of cores."""
    opened = each(spark, functools.partial(_opened, detect, sections.SECTION_CELLS), files)
    found = dict(zip(files, opened, strict=True))
    ranges = [
        (file.location, start, end, layout.dialect.quoted)
        for file, (layout, _) in found.items()
        for start, end in sections.byte_ranges(layout, file.size)
    ]
    surveys: dict[Location, list[sections.LineCounts]] = {}
    for (path, *_), counts in zip(
        ranges, each(spark, lambda one: sections.survey(*one), ranges), strict=True
    ):
        surveys.setdefault(path, []).append(counts)
    cut = {}
    for file, (layout, own) in found.items():
        own = own or sections.text_sections(surveys.get(file.location, []), file.size)
        cut[file.location] = layout, own if len(own) > 1 else [None]
    return cut


def _opened(detect: Detect, cells: int, file: Entry) -> tuple[Layout, list[Section]]:
    layout = detect(file.location)
    return layout, sections.row_group_sections(
        file.location, layout, cells
    ) if layout.container in COLUMNAR else []


def _remove_pieces(sources: list[Source]) -> None:
    starts = tuple(one.prefix(kind) for one in sources for kind in (pieces.ROWS, pieces.QUARANTINE))
    for entry in sources[0].folder.children():
        if entry.name.startswith(starts):
            entry.location.remove()
