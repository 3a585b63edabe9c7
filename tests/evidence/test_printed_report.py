"""`dac report` in Chromium, on screen and on A4."""

import base64
import dataclasses
import io

import pytest
from evidence_helpers import TRUE_MODEL, as_csv, as_file, fading, loans
from pypdf import PdfReader

from dac_tasks.rules.model import Condition, Rule

HOSTILE = "<img src=x><script>document.title='ran'</script> {{ 7*7 }} $x$"
# What sticks out of its card or of the page, or is cut off inside a box.
CLIPPED = """() => [...document.querySelectorAll("main :is(table, td, th, p, dd, h3, code, .scroll)")]
    .filter((one) => one.checkVisibility())
    .filter((one) => {
      const limit = (one.closest(".card") ?? document.body).getBoundingClientRect().right;
      const isCut = getComputedStyle(one).overflowX !== "visible" && one.scrollWidth > one.clientWidth + 1;
      return isCut || one.getBoundingClientRect().right > limit + 1;
    })
    .map((one) => one.outerHTML.slice(0, 80))"""
OUTSIDE = """() => {
  const frame = document.querySelector("svg").getBoundingClientRect();
  return [...document.querySelectorAll("text")].filter((text) => {
    const box = text.getBoundingClientRect();
    return box.left < frame.left || box.top < frame.top
      || box.right > frame.right || box.bottom > frame.bottom;
  }).map((text) => text.textContent);
}"""


@pytest.fixture
def open_page(browser, dac, tmp_path):
    def opened(model, frame, *flags):
        done = dac(
            "report", as_file(model, tmp_path), as_csv(frame, tmp_path), "--to", tmp_path / "r.html", *flags
        )
        assert done.status == 0, done.err
        page = context.new_page()
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "r.html").as_uri())
        return page

    errors = []
    with browser.new_context(offline=True, viewport={"width": 1200, "height": 900}) as context:
        yield opened
    assert errors == []


def printed(page):
    pages = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    assert [round(float(side)) for side in pages[0].mediabox[2:]] == [595, 842]
    return [" ".join(one.extract_text().split()) for one in pages]


def with_rules(count):
    more = (Rule((Condition("plan", "=", f"v{number}x"),), "1", points=0.1) for number in range(count - 2))
    return dataclasses.replace(TRUE_MODEL, rules=(*TRUE_MODEL.rules, *more))


def test_it_opens_with_a_brief_and_nothing_is_clipped_on_screen_or_paper(open_page):
    sizes = [
        {"rules": n, "conditions": n, "values": 0, "auroc": 0.7 + n / 1e6, "loss": 0.01 - n / 1e7}
        for n in (1, 60)
    ]
    model = dataclasses.replace(with_rules(60), training={"sizes": sizes, "chosen": 1})
    frame = loans(20_000, plan_points=fading).replace({"west": HOSTILE, "south": "w" * 90})
    page = open_page(model, frame.rename(columns={"region": HOSTILE}), "--by", HOSTILE, "--order-by", "day")
    brief = page.locator("#brief")
    assert brief.bounding_box()["y"] + brief.bounding_box()["height"] < 560
    for words in (
        "Whether y is 1",
        "20,000 rows",
        "times in 100",
        "ranks clearly worse where day is 2025-10",
    ):
        assert words in brief.inner_text()
    assert page.title() == "model.json · DAC report" and page.locator("script").count() == 2
    assert page.locator("#segments").inner_text().count(HOSTILE) == 2
    assert page.evaluate(CLIPPED) == []

    first, *others = printed(page)
    assert "What to worry about" in first and "All 60 rules are printed." in " ".join(others)
    assert all(" ".join(others).count(f"v{number}x") >= 2 for number in range(58))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1017})  # A4 within its margins
    assert page.evaluate(CLIPPED) == []

    pictures = page.evaluate("[...document.images].map((image) => image.src)")
    assert len(pictures) == 6
    for picture in pictures:
        page.goto("about:blank")
        page.set_content(base64.b64decode(picture.partition(",")[2]).decode())
        assert page.evaluate(OUTSIDE) == []


def test_a_long_model_says_what_is_left_out(open_page):
    page = open_page(with_rules(1_200), loans(300).assign(y=0))
    assert "That cannot be told" in page.inner_text("#brief")
    assert "This table has 200 of the 1,200 rules" in page.inner_text("#checks")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.inner_text("#rule-count").startswith("The first 1,000 of the 1,200 rules are printed.")
