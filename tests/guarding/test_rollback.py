import json

import pytest
from report_runs import model_of, rule

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import save_model
from dac_tasks.artifacts.record.rollback import roll_back
from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location


@pytest.fixture
def output(tmp_path):
    return Location.of(tmp_path)


def publish(output, number, points=1.0, rules=1):
    """Gives the run that is then current. A number that is a text names a table."""
    day = Day(number, ()) if isinstance(number, str) else Day(f"day_{number}", (), None, number)
    save_model(model_of([rule("a=b", points)]), output / "model")
    return published.publish(output, output / "model", day, f"{number} at {points:g}", 0.7, rules=rules)[
        1
    ].run_id


def back(output, day=None):
    return roll_back(output, day, None)[1].run_id


def test_only_a_new_day_ends_a_rollback(disk_or_bucket):
    output = disk_or_bucket
    for number in (1, 2, 3):
        publish(output, number)
    assert back(output) == "2 at 1"
    assert {publish(output, number, points) for number in (0, 1, 2, 3) for points in (2, 1)} == {"2 at 1"}
    assert published.baseline_for(output, Day("day_4", (), None, 4)).day.name == "day_2"
    assert [publish(output, 4), publish(output, 4, 2), publish(output, 3, 3)] == [
        "4 at 1",
        "4 at 2",
        "4 at 2",
    ]


def test_it_steps_back_past_what_was_withdrawn_or_has_no_rules_and_forward_by_name(output):
    for number in (1, 2, 3, 4):
        publish(output, number, rules=int(number != 2))
    assert [back(output), publish(output, 5), back(output), back(output)] == [
        "3 at 1",
        "5 at 1",
        "3 at 1",
        "1 at 1",
    ]
    with pytest.raises(DacError, match="no model from before day_1"):
        back(output)
    assert [back(output, "4"), publish(output, 5, 2)] == ["4 at 1", "4 at 1"]
    assert [back(output, "day_5"), publish(output, 5, 3)] == ["5 at 2", "5 at 3"]
    assert back(output) == "4 at 1"
    assert [one.run_id for one in published.of_days(output)][-2:] == ["4 at 1", "5 at 3"]


def test_tables_without_a_date_go_back_in_the_order_of_publishing(output):
    for points in (1, 2, 3):
        publish(output, "t.csv", points)
    assert [back(output), back(output)] == ["t.csv at 2", "t.csv at 1"]
    assert [publish(output, "t.csv", 3), publish(output, "t.csv", 4)] == ["t.csv at 1", "t.csv at 4"]


def test_a_day_that_overtakes_a_rollback_stays_current(bucket, faults):
    def overtake(method, path):
        if method == "PUT" and path.endswith("current.json"):
            faults.before = lambda *_: None
            publish(bucket, 3)

    publish(bucket, 1), publish(bucket, 2)
    faults.before = overtake
    assert back(bucket) == published.current(bucket).run_id == "3 at 1"


def test_the_command_changes_nothing_if_it_cannot_go_back(output, capsys):
    def fails(*flags):
        assert main(["rollback", "--output", str(output), *flags]) == 1
        return capsys.readouterr().err

    assert "has no published model" in fails()
    publish(output, 1), publish(output, 2), publish(output, 3)
    assert "no published model for day_7. Choose one of day_3, day_2, day_1" in fails("--to", "day_7")
    published.of_days(output)[1].model.write_text("{")
    assert "day_2-" in fails() and published.current(output).day.name == "day_3"
    assert main(["rollback", "--output", str(output), "--to", "day_1", "--json"]) == 0
    event = json.loads(capsys.readouterr().out)
    assert (event["day"], event["rollback"], event["model"]) == (
        "day_1",
        True,
        str(published.model_path(output)),
    )
