"""The pages of a refusal and of the history, with names that a browser would act on."""

import pytest

from dac_tasks.report.page import write_history, write_refusal
from dac_tasks.storage import Location

NAME = "<img src=x onerror=alert(1)> `{{ 7*7 }}` $\\frac{$"
COLUMN = {"column": NAME, "psi": 3.0, "chance": 0.01, "missing": [0, 0.5], "unknown": None, "remark": NAME}


@pytest.fixture
def opened(browser, tmp_path):
    page, messages = browser.new_page(offline=True), []
    page.on("console", lambda message: messages.append(message.text))

    def opened(write, *values):
        write(Location.of(tmp_path / "page.html"), *values)
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield opened
    assert messages == []


def test_a_refusal_opens_on_the_column_at_fault(opened):
    steady = COLUMN | {"column": "steady", "psi": 0.3, "chance": 0.4, "remark": "", "bins": []}
    day = {"day": NAME, "rows": [9, 9], "sampled": 9, "label_rate": [0.1, 0.1], "ranking": None}
    day |= {
        "new_columns": [NAME],
        "faults": {NAME: ""},
        "columns": [steady, COLUMN | {"bins": [[NAME, 0, 1]]}],
    }
    against = {"day": "day_0", "window": ["day_0"], "positive": NAME}
    page = opened(
        write_refusal, NAME, {"refusal": f"{NAME}\nUse `dac accept`.", "against": against, "days": [day]}
    )
    assert page.locator("td.name").all_inner_texts() == [NAME, "steady"]
    assert page.locator(".bins li").first.is_visible() and not page.locator("img").count()
    assert "within chance" in page.locator("tbody tr").last.inner_text()


def test_the_history_plots_only_what_its_days_have(opened):
    line = dict.fromkeys(
        ("auroc", "auroc_interval", "log_loss", "forward", "rules", "changes", "day_rows", "drift")
    )
    line |= {"published": False, "current": False, "story": [NAME]}
    drift = {"label_rate": [0.1, 0.2], "columns": [COLUMN]}
    lines = [
        line | {"day": "day_0", "outcome": "failed"},
        line | {"day": NAME, "outcome": "refused", "drift": drift},
    ]
    page = opened(write_history, lines)
    assert page.locator("td.why").all_inner_texts() == [NAME] * 2
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
