"""`dac prune`."""

import argparse

from dac_tasks.cli.options import Commands, add_command, add_settings, output_from, positive_integer


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "prune",
        prune,
        "Remove the artifacts that no kept run needs. Published models, scores and reports stay.",
        "dac prune --output dac-output --keep 3",
    )
    parser.add_argument(
        "--keep",
        type=positive_integer,
        default=7,
        metavar="N",
        help="The newest runs to keep, beside unfinished ones and the last two models'. Default: 7.",
    )
    parser.add_argument("--dry-run", action="store_true", help="Only list what would be removed.")
    add_settings(parser, ["output"])


def prune(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts import pruning

    output = output_from(arguments)
    removed = pruning.prune(output, arguments.keep, arguments.dry_run)
    for slot, size in removed:
        print(f"{size / 1e6:10,.1f} MB  {slot}")
    verb, total = "Would remove" if arguments.dry_run else "Removed", sum(size for _, size in removed)
    print(f"{verb} {len(removed):,} artifacts, {total / 1e6:,.1f} MB.")
