"""The report as a reader meets it: in Chromium, with no network."""

import base64
import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest
from report_runs import day_of, model_of, point_of, rule, summary_of

from dac_tasks.artifacts.model_file import save_model
from dac_tasks.report.page import write_report
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.model import ColumnCounts, Condition, Rule
from dac_tasks.storage import Location

HOSTILE = [
    "\"double\" 'single'",
    "back\\slash\\",
    "<script>document.title='ran'</script>",
    "</script><!--",
    '"><img src=x>',
    "{{ 7*7 }} {% raw %}",
    "$x$ $\\frac{$",
    "=1+1 &amp; 点",
]


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a run's report. The test then fails on any console message, or request but for the file."""
    path = tmp_path / "report.html"
    context = browser.new_context(offline=True)
    messages, requests = [], []

    def opened(model, earlier=None, past=(), width=1200, pictures=3, **changes):
        summary = summary_of(model, **changes)
        write_report(Location.of(path), summary, model, earlier, [*past, point_of(summary)])
        page = context.new_page()
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * pictures
        return page

    yield opened
    context.close()
    assert messages == []
    assert set(requests) == {path.as_uri()}


def texts(page, selector):
    return [text.strip() for text in page.locator(selector).all_text_contents()]


def listed(page):
    return texts(page, "#rule-table td.when")


def sort_by(page, key):
    page.click(f"th[data-key={key}] button")


def plot_texts(page):
    urls = page.evaluate("[...document.images].map(image => image.src)")
    pictures = [ElementTree.fromstring(base64.b64decode(url.partition(",")[2])) for url in urls]
    return [text.text for picture in pictures for text in picture.iterfind(".//{*}text")]


def test_it_opens_with_the_verdict_and_gives_the_evidence(open_report):
    failed = {"check": "few missing", "column": "a", "success": False, "observed": 0.25}
    bad_row = {"file": "day_1.csv", "line": 1234, "reason": "has 2 fields, not 3", "text": "x,y"}
    day = day_of("day_1", quarantined=31, quarantine_examples=[bad_row])
    day["checks"].append(failed)
    page = open_report(
        model_of([rule("a=1", 0.5), rule("b=1", -1.5)]),
        earlier=model_of([rule("a=1", 0.25), rule("c=1", 1.0)]),
        past=[
            {
                "day": "day_0",
                "auroc": 0.8,
                "auroc_interval": [0.7, 0.9],
                "published": True,
                "previous_auroc": None,
            }
        ],
        auroc=0.71234,
        auroc_interval=[0.7, 0.72468],
        rows=1234567,
        published=False,
        verdict="Not published: the AUROC is below 0.75.",
        previous={"day": "day_0", "model": "m.json", "auroc": 0.6789, "log_loss": 0.4},
        earlier_day="day_0",
        days=[day],
    )
    assert texts(page, ".verdict > *") == ["Not published:", "the AUROC is below 0.75."]
    assert texts(page, ".tiles .large") == ["0.7123", "0.6789", "1,234,567", "2", "0.5500"]
    assert "0.7000 to 0.7247" in page.inner_text("#verdict")
    assert texts(page, "#folds tbody td:first-child") == ["0", "1", "2"]
    assert "scores that day with AUROC 0.6789" in page.inner_text("#trend")
    assert {"day_0", "day_1", "Not published", "Earlier model on that day"} <= set(plot_texts(page))
    assert texts(page, "#columns li > :is(a, span)") == ["b", "75.0%", "a", "25.0%"]
    assert "of day_0: 1 rule added, 1 removed and 1 kept" in page.inner_text("#changes")
    assert texts(page, "#added td") == ["b=1", "yes", "−1.500"]
    assert texts(page, "#removed td") == ["c=1", "yes", "+1.000"]
    assert texts(page, "#moved td") == ["a=1", "yes", "+0.250", "+0.500"]
    assert texts(page, ".day tbody tr:first-child td") == ["failed", "few missing", "a", "0.25"]
    for words in ("1 of 2 checks passed", "31 quarantined", "day_1.csv, line 1,234", "x,y"):
        assert words in page.inner_text(".day")
    for words in ("reused or not needed", "1 min 15 s", "2 min 27 s in all"):
        assert words in page.inner_text("#run")


def test_fifty_thousand_rules_are_searched_sorted_and_paged(open_report):
    rules = [rule(f"c{number % 10}=v{number}", (number - 20_000) / 1000) for number in range(50_000)]
    page = open_report(model_of(rules))
    assert listed(page)[:2] == ["c9=v49999", "c8=v49998"]
    assert page.inner_text("#rule-count") == "1 to 20 of 50,000"
    assert page.is_disabled("#rule-back") and page.locator("#effects tr").count() < 2_000
    page.click("#rule-next")
    assert listed(page)[0] == "c9=v49979"

    sort_by(page, "points")
    sort_by(page, "points")
    assert page.get_attribute("th[data-key=points]", "aria-sort") == "ascending"
    assert texts(page, "#rule-table tbody tr:first-child td")[1:3] == ["c0=v0", "−20.000"]

    page.fill("#rule-search", "V1234 c4=")
    assert listed(page) == ["c4=v1234", "c4=v12344"]
    assert page.inner_text("#rule-count") == "1 to 2 of 2 found among 50,000"
    assert page.is_disabled("#rule-next")
    page.fill("#rule-search", "absent")
    assert (listed(page), page.inner_text("#rule-count")) == ([], "No rule matches.")

    page.click("a[data-column=c3]")
    assert listed(page)[:2] == ["c3=v3", "c3=v13"]


def test_the_effects_follow_the_brief_in_order(open_report):
    def ranged(points, *when):
        return Rule(tuple(Condition(*condition) for condition in when), "yes", 0.1, 0.5, 4.0, points)

    steps = [ranged(2.0, ("age", ">", 30.0)), ranged(1.0, ("age", ">", 60.0))]
    pair = ranged(-1.0, ("age", "<=", 25.0), ("plan", "=", "trial"))
    model = model_of([rule("plan=trial", 0.5), pair, rule("a=1 b=1 c=1", 0.1), *steps])
    earlier = dataclasses.replace(model, rules=(*model.rules[:-1], ranged(1.0, ("age", ">", 65.0))))
    page = open_report(dataclasses.replace(model, monotone={"age": "increasing"}), earlier)
    titles = [" ".join(title.partition("%")[2].split()) for title in texts(page, ".effect h3")]
    assert titles == ["age increasing", "plan × age", "plan", "a × b × c"]
    box = page.locator(".curve").bounding_box()
    assert box["y"] + box["height"] < 900 and {"30", "60"} <= set(texts(page, ".curve text"))
    assert texts(page, ".effect details tr:nth-child(3) td")[:2] == ["age > 60", "+3.00"]
    assert texts(page, ".heat tbody td") == ["trial", "−1.00", "0", "(other)", "0", "0"]
    assert texts(page, "#differences td")[2:] == ["60 < age <= 65", "+2.000", "+3.000"]


def test_sets_read_as_groups_and_a_long_one_opens_whole(open_report):
    def among(column, operator, members, points):
        return Rule((Condition(column, operator, tuple(members)),), "yes", points=points)

    ids = sorted([*(f"v{number:03}" for number in range(500)), *HOSTILE])
    months = among("month", "in", ["dec", "mar"], 2.0)
    pair = Rule((*months.when, Condition("id", "not in", ("v001",))), "yes", points=0.5)
    model = model_of(
        [months, among("month", "not in", ["may", None], 1.0), among("id", "in", ids, 0.1), pair]
    )
    counts = ColumnCounts(("dec", "mar", "may"), ((95, 95, 50, 50, 0), (5, 5, 50, 50, 0)))
    earlier = dataclasses.replace(model, rules=(among("month", "in", ["dec", "oct"], 2.0), *model.rules[1:]))
    page = open_report(dataclasses.replace(model, counts={"month": counts}), earlier)
    cells = texts(page, ".effect:has(.against) > table td:not(.signed)")
    assert cells[:4] == ["dec, mar", "+3.00*", "200", "5.0%"] and cells[-4:-2] == ["(other)", "+1.00"]
    assert "never saw" in page.inner_text("#effects") and "515 values in sets" in page.inner_text("#verdict")
    assert texts(page, ".heat tbody tr:first-child td") == ["dec, mar", "0", "+0.50", "+0.50"]
    assert texts(page, "#altered td") == ["month in {dec, mar}", "yes", "month gained {mar} and lost {oct}"]
    page.fill("#rule-search", "v499")
    assert listed(page)[0].endswith("... 500 more}Show all")
    page.click("#rule-table td.when button")
    assert listed(page) == [str(model.rules[2].when[0])] and page.locator("script").count() == 2


def test_the_curve_of_size_takes_the_place_of_the_rounds(open_report):
    sizes = [
        {"rules": rules, "conditions": 2 * rules, "values": 3 * rules, "auroc": auroc, "loss": 1 - auroc}
        for rules, auroc in ((0, 0.5), (10, 0.71), (2000, 0.72))
    ]
    old = dataclasses.replace(model_of([rule("a=1", 0.5)]), training={"curve": [[1, 5, 0.6], [2, 9, 0.5]]})
    page = open_report(old, pictures=4)
    assert page.locator("#learning").count() == 1 and "no signal" not in page.inner_text("main")
    training = old.training | {"sizes": sizes, "chosen": 1, "signal": False}
    page = open_report(dataclasses.replace(old, training=training), pictures=5)
    assert {"Chosen", "Held-out AUROC", "Held-out log loss", "1k"} <= set(plot_texts(page))
    assert texts(page, "#sizes .chosen td") == ["10", "20", "30", "0.7100", "0.2900"]
    assert page.locator("#learning").count() == 0 and "no signal" in page.inner_text("#verdict")


def test_a_models_own_page_in_whole_points(browser, dac, tmp_path):
    save_model(model_of([rule("a=1", 0.6931)]), tmp_path / "model.json")
    (tmp_path / "page.html").write_text(dac("effects", tmp_path / "model.json", "--html", "--scale").out)
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((tmp_path / "page.html").as_uri())
        assert texts(page, ".effect td.n")[0] == texts(page, "#rule-table td")[2] == "−20"
        assert "A row starts at 487" in page.inner_text("#rules")


def test_a_rule_without_figures_sorts_last_both_ways(open_report):
    added = Rule((Condition("a", ">", 2.0), Condition("b", "missing")), "yes", points=1.0)
    page = open_report(model_of([added, rule("c=low", 1.0, 0.2), rule("c=high", 1.0, 0.9)]))
    sort_by(page, "confidence")
    assert listed(page) == ["c=high", "c=low", "a > 2 and b is missing"]
    sort_by(page, "confidence")
    assert listed(page) == ["c=low", "c=high", "a > 2 and b is missing"]


def test_users_text_stays_text(open_report):
    def rules(points, suffix=""):
        return [Rule((Condition(text, "=", text + suffix),), text, 0.1, 0.5, 4.0, points) for text in HOSTILE]

    everything = " ".join(HOSTILE)
    check = {"check": everything, "column": everything, "success": False, "observed": everything}
    bad_row = {"file": everything, "line": 1, "reason": everything, "text": everything + "\udcff"}
    days = ["$x$", "$\\x{$", "</g>", "点\x01"]
    page = open_report(
        model_of(rules(1.0), classes=tuple(HOSTILE)),
        earlier=model_of(rules(2.0) + rules(1.0, "!"), classes=tuple(HOSTILE)),
        past=[
            {
                "day": day,
                "auroc": 0.7,
                "auroc_interval": [0.6, 0.8],
                "published": True,
                "previous_auroc": None,
            }
            for day in days
        ],
        days=[day_of(everything, checks=[check], quarantined=1, quarantine_examples=[bad_row])],
        previous={"day": everything, "model": everything, "reason": everything},
        settings={"label": everything},
        **{name: [everything] for name in ("notes", "detected")},
        day="{{1}}",
        **dict.fromkeys(("verdict", "run", "earlier_day", "report"), everything),
    )
    assert page.title().startswith("{{1}} ·")
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 3)
    assert texts(page, "#columns a") == texts(page, "#rule-table td.name") == HOSTILE
    assert set(texts(page, ".effect .value")) == {*HOSTILE, "(other)"}
    assert listed(page) == texts(page, "#moved td.when") == [f"{text}={text}" for text in HOSTILE]
    for selector in (".verdict", ".note", ".lines li", ".day summary strong", "#run details code"):
        assert texts(page, selector) == [everything]
    assert texts(page, ".day tbody tr:first-child td")[1:] == [everything] * 3
    assert texts(page, ".quarantine pre") == [everything + "\\udcff"]
    assert {*days[:3], "点?"} <= set(plot_texts(page))
    for place, text in enumerate(HOSTILE):
        page.locator("#columns a").nth(place).dispatch_event("click")
        page.fill("#rule-search", text)
        assert listed(page) == [f"{text}={text}"]


def test_the_policy_stops_any_other_script(open_report, browser, tmp_path):
    open_report(model_of([]))
    path = tmp_path / "report.html"
    path.write_bytes(path.read_bytes().replace(b"</main>", b"</main><script>document.title='ran'</script>"))
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        assert page.title() == "day_1 · DAC training report"


def test_a_paper_model_of_three_classes(open_report):
    rules = [rule("a=1", label="low"), rule("a=2", label="mid"), rule("a=3", label="mid")]
    page = open_report(model_of(rules, "paper", ("low", "mid", "high")), earlier=model_of([rule("a=1", 1.0)]))
    assert "not probabilities" in page.inner_text("figure:has-text('Calibration')")
    assert "Class high against the rest" in page.inner_text("figure:has-text('ROC')")
    assert not {"Points", "Log loss"} & set(texts(page, "th:not(#removed th)"))
    assert "That model is of the scorecard preset" in page.inner_text("#changes")
    page.select_option("#rule-label", "mid")
    assert listed(page) == ["a=2", "a=3"]


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_a_model_with_no_rules_and_a_fold_of_one_class(open_report, preset):
    fold = measure(np.full((2, 2), 0.5), np.zeros(2, int), 1) | {"fold": 0, "rules": 0, "vote_auroc": None}
    page = open_report(model_of([], preset), folds=[fold], stages={"validate": None, "mine": 0.0})
    assert "The model has no rules" in page.inner_text("#rules")
    assert "nothing to compare with" in page.inner_text("#changes")
    assert texts(page, "#folds tbody td")[:2] == ["0", "–"]


def test_an_unreadable_earlier_model_is_not_called_absent(open_report):
    page = open_report(model_of([]), earlier=None, earlier_day="day_0")
    assert "of day_0, cannot be read" in page.inner_text("#changes")


def test_long_names_do_not_widen_a_phone_screen(open_report):
    long = "w" * 150
    model = model_of([rule(f"{long}={long}", 1.0, label=long)], classes=("no", long))
    earlier = dataclasses.replace(model, rules=(rule(f"{long}=1", 1.0),))
    page = open_report(model, earlier, width=360, day=long, verdict=long, run=long, days=[day_of(long)])
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
