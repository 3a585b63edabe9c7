import re
from pathlib import Path

from dac_tasks.settings import SPECS

CHECKOUT = Path(__file__).resolve().parents[2]


def line_of(name, spec):
    default = "unset" if spec.default is None else f"`{str(spec.default).lower()}`"
    return (
        f"| `{name}` | {default} | {spec.allowed} | {spec.stages[0] if spec.stages else ''} | {spec.help} |"
    )


def test_the_reference_has_each_settings_line():
    page = (CHECKOUT / "docs" / "settings.md").read_text().splitlines()
    assert [line for line in page if line.startswith("| `")] == [line_of(*entry) for entry in SPECS.items()]


def test_links_between_the_docs_lead_somewhere():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []
