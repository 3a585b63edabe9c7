"""The docs agree with the code, and with each other."""

import re
from pathlib import Path

from dac_tasks.cli.main import build_parser
from dac_tasks.settings import SPECS, flag

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = {page: page.read_text() for page in (CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md"))}


def anchors(text):
    titles = re.findall(r"^#+ (.+)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_each_setting_is_listed_under_its_first_stage():
    lines = re.findall(r"^\| ([a-z]+) \| (`.+) \|$", PAGES[CHECKOUT / "docs" / "settings.md"], re.MULTILINE)
    listed = {name: stage for stage, names in lines for name in re.findall(r"`(\w+)`", names)}
    assert listed == {name: spec.stages[0] for name, spec in SPECS.items() if spec.stages}


def test_the_help_of_dac_run_has_the_settings():
    (commands,) = build_parser()._subparsers._group_actions
    text = commands.choices["run"].format_help()
    # The input is its argument, and `dac rerun` takes the stage.
    assert {name for name in SPECS if flag(name) not in text} <= {"input", "start_from"}


def test_links_between_the_docs_lead_somewhere():
    links = [
        ((page.parent / target).resolve() if target else page, anchor)
        for page, text in PAGES.items()
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text)
    ]
    assert links and [path for path, _ in links if not path.exists()] == []
    assert [
        (path.name, anchor) for path, anchor in links if anchor and anchor not in anchors(PAGES[path])
    ] == []
