"""The arguments that commands share when they use a model: MODEL, its vote, and the files to read."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from dac_tasks.cli.options import add_settings, location
from dac_tasks.cli.output import counted, note, printable
from dac_tasks.errors import DacError
from dac_tasks.settings import CUSTOMARY_SCALE, SCALE_HELP, SPECS, Settings, flag
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.reading.cells.layout import Layout
    from dac_tasks.reading.typed.rows import Rejected
    from dac_tasks.rules.model import Model
    from dac_tasks.rules.scoring import Scorer

VOTE_SETTINGS = ("vote", "measure")
MOST_NAMED_ROWS = 5
# A name for each kind of file that a command writes, and what the start of such a file holds.
TARGETS = {
    "model": ("model.json", (b"dac-model",)),
    "export": ("score.py", (b"written by `dac export`", b"<PMML")),
    "report": ("report.html", (b"<!DOCTYPE html>", b'{"rules": ')),
}


def add_model(parser: argparse.ArgumentParser, *, voting: bool = True) -> None:
    parser.add_argument(
        "model",
        type=location,
        metavar="MODEL",
        help="A model file, or the pipeline's output folder for its published model.",
    )
    for name in VOTE_SETTINGS if voting else ():
        parser.add_argument(
            flag(name),
            metavar="|".join(SPECS[name].choices),
            help=f"{SPECS[name].help} Default: the model's.",
        )


def add_scale(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scale", nargs="?", const=CUSTOMARY_SCALE, metavar="SCORE,ODDS,DOUBLING", help=SCALE_HELP
    )


def add_inputs(parser: argparse.ArgumentParser, count: int | str = "+") -> None:
    parser.add_argument(
        "inputs",
        type=location,
        nargs=count,
        metavar="INPUT",
        help="A file, a folder or a lakehouse table (a path or a URL), or - for standard input.",
    )


def add_file_settings(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, ["separator", "header", "encoding", "decimal", "date_order", "max_bad_share"])


def chosen_model(arguments: argparse.Namespace, path: Location | None = None) -> Model:
    """MODEL, or `path`, as the flags change it."""
    from dac_tasks.artifacts.model_file import load_model
    from dac_tasks.artifacts.published import model_path
    from dac_tasks.rules.profile.edits import notes_before_use

    given = {name: value for name in VOTE_SETTINGS if (value := getattr(arguments, name, None))}
    changes = {name: SPECS[name].parse(name, value) for name, value in given.items()}
    path = path or arguments.model
    model = load_model(model_path(path))
    for line in notes_before_use(model):
        note(printable(f"{path}, {line}"))
    if changes and model.preset != "paper":
        raise DacError(
            f"{path} is a scorecard, which adds up points and takes no vote. "
            f"Leave out {' and '.join(map(flag, changes))}, or train with --preset paper."
        )
    if getattr(arguments, "scale", None) is not None:
        from dac_tasks.rules.review.scaling import parse_scale, scaled

        model, _ = rounded = scaled(model, parse_scale(arguments.scale), path)
        note(printable(f"{path}: {rounded}"))
    return dataclasses.replace(model, **changes)


def check_target(
    target: Location, option: str, inputs: Sequence[Location], kind: str, beside: Sequence[Location] = ()
) -> None:
    """Before the work, which would otherwise be lost. The files `beside` it are written too."""
    example, marks = TARGETS[kind]
    if target.is_folder() or str(target) == "-" or target.is_stream():
        raise DacError(f"{option} is {target}, which is not a file. Name one, such as {example}.")
    for written in (target, *beside):
        if any(map(written.is_same_file, inputs)):
            raise DacError(f"{written} is an input, and would be overwritten. Give {option} another name.")
    if target.exists():
        with target.open() as file:
            start = file.read(4096).replace(b"\0", b"")  # UTF-16 too
        # As in `dac fit --model days/*`, where the shell makes a data file the target.
        if start.strip() and not any(mark in start for mark in marks):
            raise DacError(
                f"{target} exists and is not a DAC {kind}. Remove it, or give {option} another name."
            )
    try:
        target.parent.check_writable()
    except OSError as error:
        raise DacError(f"{target} cannot be written, as {error.strerror}. Change {option}.") from None


class Part(NamedTuple):
    path: Location
    layout: Layout


@dataclasses.dataclass
class Input:
    """One INPUT argument, with the count of what has been read from it."""

    name: str
    parts: list[Part]
    kept: int = 0
    rejected: int = 0
    examples: list[Rejected] = dataclasses.field(default_factory=list)
    counts: Any = 0  # the sum of `Notices.counts`

    def name_of(self, file: Location | str) -> str:
        """A pipe is read from a copy, whose path would mean nothing to the user."""
        return self.name if len(self.parts) == 1 else str(file)

    def count(self, kept: int, rejected: list[Rejected]) -> None:
        self.kept += kept
        self.rejected += len(rejected)
        self.examples += rejected[: MOST_NAMED_ROWS - len(self.examples)]

    def say_notices(self, scorer: Scorer) -> None:
        for notice in scorer.notices.of(self.counts) if self.kept else ():
            note(printable(f"{self.name}: {notice}"))

    def check(self, settings: Settings, fate: str) -> None:
        """Refuses an empty or badly damaged input, and names the malformed rows of any other."""
        from dac_tasks.reading.typed.rows import check_bad_share

        check_bad_share(self.name, self.kept, self.rejected, self.examples, settings)
        if self.rejected:
            note(f"{self.name}: {counted(self.rejected, 'malformed row')} {fate}.")
        for row in self.examples:
            note(printable(f"  {self.name_of(row.file)}, line {row.line:,}: {row.reason}"))


@contextmanager
def opened(paths: Sequence[Location], model: Model, settings: Settings) -> Iterator[list[Input]]:
    """Looks at every file first, so that a wrong name is refused before anything is written."""
    from dac_tasks.reading.cells.layout import detect_layout
    from dac_tasks.reading.guessing.summary import layout_warnings
    from dac_tasks.reading.in_memory import expand, spooled

    inputs = []
    with ExitStack() as stack:
        for path in paths:
            files = [stack.enter_context(spooled(file)) for file in expand([path])]
            parts = [Part(file, detect_layout(file, settings, model.description)) for file in files]
            inputs.append(Input("standard input" if str(path) == "-" else str(path), parts))
        layouts = {given.name_of(part.path): part.layout for given in inputs for part in given.parts}
        for warning in layout_warnings(layouts, settings):
            note(printable(warning))
        yield inputs
