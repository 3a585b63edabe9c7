"""Declares a command, and turns settings into its flags."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from dac_tasks.cli.output import note, printable
from dac_tasks.errors import DacError
from dac_tasks.settings import SPECS, Settings, flag, from_environment
from dac_tasks.storage import Location

Commands = argparse._SubParsersAction
Handler = Callable[[argparse.Namespace], int | None]

# Release 0.1.0 takes the last of these flags, and a script may count on that to override an earlier one.
REPLACED_LISTS = ("categorical", "numeric", "ignore")


class _List(argparse.Action):
    """A repeated flag adds to its list, or else says what it drops."""

    def __call__(self, parser: Any, given: argparse.Namespace, text: Any, name: str | None = None) -> None:
        earlier = getattr(given, self.dest, None)
        if earlier and self.dest not in REPLACED_LISTS:
            text = f"{earlier},{text}"
        elif earlier and earlier != text:
            remedy = "To keep both, list them in one, comma-separated."
            note(printable(f"{name} is given again, so {text!r} replaces {earlier!r}. {remedy}"))
        setattr(given, self.dest, text)


def add_command(
    commands: Commands, name: str, handler: Handler, summary: str, example: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=summary,
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation that works today could turn ambiguous in a later release
    )
    parser.set_defaults(handler=handler)
    return parser


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def location(text: str) -> Location:
    try:
        return Location.of(text)
    except DacError as error:  # argparse would quote the text, which may hold a key
        raise argparse.ArgumentTypeError(str(error)) from None


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    groups: dict[str, Any] = {}
    for name in names:
        spec = SPECS[name]
        if spec.group not in groups:
            groups[spec.group] = parser.add_argument_group(f"{spec.group} settings")
        default = "" if spec.default is None else f" Default: {str(spec.default).lower()}."
        options: dict[str, Any] = {"help": (spec.help + default).replace("%", "%%")}
        if spec.type is bool:
            options |= {"nargs": "?", "const": "true", "metavar": "true|false"}
        else:
            options["metavar"] = "|".join(spec.choices) or {int: "N", float: "X", str: "TEXT"}[spec.type]
        if spec.is_list:
            options["action"] = _List
        groups[spec.group].add_argument(flag(name), dest=name, default=argparse.SUPPRESS, **options)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Only the settings on the command line, checked and typed."""
    return {name: SPECS[name].parse(name, value) for name, value in vars(arguments).items() if name in SPECS}


def settings_from(arguments: argparse.Namespace) -> Settings:
    return Settings(**given_settings(arguments))


def output_from(arguments: argparse.Namespace) -> Location:
    return Location.of(Settings(**from_environment() | given_settings(arguments)).absolute().output)
