import dataclasses
import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st
from using_helpers import HOSTILE, PAPER, SCORECARD, logistic, rule, saved

from dac_tasks import DacError
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.rules.model import ColumnProfile
from dac_tasks.settings import SPECS

FIRST_RULE = '{"when": [["code", "=", "7"]], "label": "yes", "points": 3.0,'


def edited(folder, old, new, model=SCORECARD):
    path = saved(model, folder)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize("model", [SCORECARD, PAPER], ids=["scorecard", "paper"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_survives_any_editor(model, encoding, tmp_path):
    more = tuple(model.rules[0]._replace(when=rule("", ("colour", "=", text)).when) for text in HOSTILE)
    model = dataclasses.replace(model, rules=model.rules + more)
    path = saved(model, tmp_path)
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert load_model(path) == model


def test_edits_change_the_scores(dac, rows_file, tmp_path):
    added = '{"when": [["colour", "=", "green"], ["age", "<=", 5]], "label": "no", "points": 2},\n'
    path = edited(tmp_path, FIRST_RULE, added + FIRST_RULE.replace("3.0", "-3"))
    path.write_text("".join(line for line in path.read_text().splitlines(True) if "missing" not in line))
    assert dac("score", path, rows_file).column() == pytest.approx(logistic([-1.75, -1, 1, -3]))


@pytest.mark.parametrize("written", ["7", "7.0", '"7.0"', '" 7 "'])
def test_a_category_is_normalised_as_the_reader_does(written, tmp_path):
    assert load_model(edited(tmp_path, '"7"', written)) == SCORECARD


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("0.7}\n", "0.7},\n", "line 13", "trailing comma"),
        ("9.0},", "9.0}", "line 10", "comma or a bracket is missing"),
        ('"red"', "'red'", "line 11", "double quotes"),
        ('"red"', '"r\\ed"', "line 11", "backslash twice"),
        ("9.0},", "9.0}, # mine", "line 10", "no comments"),
        (" ]\n}", "", "line 13", "stops too early"),
        ('"points": 2.0', '"pionts": 2.0', "line 11, rule 2", 'Did you mean "points"'),
        ('"points": 2.0, ', "", "line 11, rule 2", 'needs "points"'),
        ('"points": 2.0', '"points": 2.0, "points": 1', "line 11, rule 2", '"points" twice'),
        ('"points": 2.0', '"points": NaN', "line 11, rule 2", "NaN"),
        ('"points": 2.0', '"points": true', "line 11, rule 2", "must be a number"),
        ('"points": 2.0', '"points": "2"', "line 11, rule 2", "without quotes"),
        ('"points": 2.0', '\n\n"points": 1e999', "line 13, rule 2", "Infinity"),
        ('"confidence": 0.6', '"confidence": 60', "line 11, rule 2", "from 0 to 1"),
        ('[["colour"', '[["Color"', "line 11, rule 2", 'Did you mean "colour"'),
        ('[["colour"', '[["label"', "line 11, rule 2", "is the label"),
        ('"=", "red"', '"==", "red"', "line 11, rule 2", "unknown operator"),
        ('"=", "red"', '">", 3', "line 11, rule 2", "is categorical"),
        ('"=", "red"', '"="', "line 11, rule 2", "needs a value"),
        ('"red"', '["red", "blue"]', "line 11, rule 2", "not a category"),
        ('"red"', '"NA"', "line 11, rule 2", "missing value"),
        ('"red"', '"\\ud800"', "line 11, rule 2", "Unicode escape"),
        ('"red"]', '"red"], ["colour", "=", "blue"]', "line 11, rule 2", "a rule for each"),
        ('"=", "red"', '"in", "red"', "line 11, rule 2", "takes a list"),
        ('"=", "red"', '"in", "red", "blue"', "line 11, rule 2", "Put brackets"),
        ('"=", "red"', '"not in", []', "line 11, rule 2", "is empty"),
        ('"=", "red"', '"not in"', "line 11, rule 2", "needs a value"),
        ('"=", "red"', '"notin", ["red"]', "line 11, rule 2", 'Did you mean "not in"'),
        ('"=", "red"', '"in", ["red",\n["blue"]]', "line 12, rule 2", "not a category"),
        ('"=", "red"', '"in", ["red", "NA"]', "line 11, rule 2", "Test for one with null"),
        ('"red"]', '"red"], ["colour", "not in", ["red", "blue"]]', "line 11, rule 2", "no row meets both"),
        ('">", 30.0', '"in", [30, 31]', "line 13, rule 4", "is numeric"),
        ('">", 30.0', '"=", 30', "line 13, rule 4", "is numeric"),
        ('">", 30.0', '">", "old"', "line 13, rule 4", "finite number"),
        ('"missing"]', '"missing", 1]', "line 12, rule 3", "takes no value"),
        ('[["age", "missing"]]', "[]", "line 12, rule 3", "at least one condition"),
        ('[["age", "missing"]]', '["age", "missing"]', "line 12, rule 3", "not a condition"),
        ('"label": "yes"', '"label": "Yes"', "line 10, rule 1", 'Did you mean "yes"'),
        ('"version": 3', '"version": 4, "novelty": 1', "line 3", "newer"),
        ('"dac-model"', '"other"', "line 1", "not a DAC model"),
        ('"scorecard"', '"score"', "line 4", "unknown preset"),
        ('"positive": "yes"', '"positive": "maybe"', "line 5", "unknown class"),
        ('"no": 0.0, ', "", "line 6", "two different classes"),
        ('"numeric"', '"number"', "line 7", "unknown kind"),
        ('"dataset"', '"data_set"', "line 7", 'Did you mean "dataset"'),
        ('"dataset"', '"timezone": "Rome", "dataset"', "line 7", "Europe/Rome"),
        ('"positive": "yes",', "", "line 1", 'needs "positive"'),
        ('"training"', '"trainnig"', "line 8", 'Did you mean "training"'),
        ('"training": {}', '"training": []', "line 8", "an object in braces"),
        ('"training"', '"profile": {"age": {"edges": [1, "2"]}}, "training"', "line 8", "without quotes"),
        ('"training"', '"profile": {"age": {"edge": []}}, "training"', "line 8", 'Did you mean "edges"'),
        ('"training"', '"monotone": {"age": "up"}, "training"', "line 8", "unknown direction"),
    ],
)
def test_a_mistake_is_named_with_its_place(old, new, place, cause, tmp_path):
    path = edited(tmp_path, old, new)
    with pytest.raises(DacError) as error:
        load_model(path)
    assert str(error.value).startswith(f"{path}, {place}: ")
    assert cause in str(error.value)


def test_a_set_may_be_written_in_any_order_and_is_saved_in_one(tmp_path):
    model = load_model(edited(tmp_path, '"=", "7"', '"not in", [null, 8, "7.0", "b", 7]'))
    assert model.rules[0].when == (("code", "not in", ("7", "8", "b", None)),)
    assert '[["code", "not in", ["7", "8", "b", null]]]' in saved(model, tmp_path).read_text()


@pytest.mark.parametrize(
    ("model", "read", "written"), [(SCORECARD, 1, 1), (SCORECARD, 2, 3), (SCORECARD, 3, 3), (PAPER, 2, 2)]
)
def test_only_a_scorecard_that_reads_values_as_today_is_saved_as_version_3(model, read, written, tmp_path):
    path = saved(model, tmp_path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": read}))
    assert json.loads(saved(load_model(path), tmp_path).read_text())["version"] == written


def test_a_paper_rule_takes_no_points(tmp_path):
    with pytest.raises(DacError, match='rule 1: "points" is an unknown key in a paper rule'):
        load_model(edited(tmp_path, '"support"', '"points": 1, "support"', PAPER))


def test_other_files_are_refused_by_name(dac, rows_file, tmp_path):
    assert f"{rows_file} is not a DAC model" in dac("score", rows_file, saved(PAPER, tmp_path)).err
    assert "absent.json cannot be read" in dac("rules", tmp_path / "absent.json").err
    assert "has no published model" in dac("rules", tmp_path).err
    (tmp_path / "latin.json").write_bytes('{\n"é": 1}'.encode("cp1252"))
    assert "line 2: this is not UTF-8" in dac("rules", tmp_path / "latin.json").err


@given(st.data())
def test_no_slip_of_the_hand_gives_a_traceback(tmp_path_factory, data):
    path = saved(SCORECARD, tmp_path_factory.mktemp("slip"))
    text = path.read_text()
    start = data.draw(st.integers(0, len(text)))
    slip = data.draw(st.sampled_from(["", ",", '"', "[", "]", "{", "}", "null", "-", "0", "\n", "[]"]))
    path.write_text(text[:start] + slip + text[start + data.draw(st.integers(0, 8)) :])
    try:
        model = load_model(path)
    except DacError as error:
        assert str(path) in str(error)
    else:
        assert load_model(saved(model, path.parent)) == model


def test_an_edited_rule_loses_its_figures_and_new_points_keep_them(tmp_path):
    first, second, *_ = load_model(edited(tmp_path, '"7"', '"8"')).rules
    assert first == rule("yes", ("code", "=", "8"), points=3.0) and second == SCORECARD.rules[1]
    assert load_model(edited(tmp_path, "3.0", "1.0")).rules[0].support == 0.001
    assert load_model(edited(tmp_path, '"7"', '"9"', PAPER)).rules[1].confidence == 0.9


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"=", "red"', '"=", "rde"', "rule 2: the model has no record of 'rde' in colour"),
        ('"=", "red"', '"not in", ["red", "bleu"]', "Did you mean 'blue'?"),
        ('["age", ">", 30.0]', '["age", ">", 50], ["age", "<=", 30]', "rule 4: no row meets"),
    ],
)
def test_a_rule_that_cannot_be_meant_loads_with_a_notice(old, new, words, dac, tmp_path):
    model = dataclasses.replace(
        SCORECARD, profile={"colour": ColumnProfile(common={"red": 0.5, "blue": 0.5})}
    )
    assert ", rule" not in dac("rules", saved(model, tmp_path)).err
    listed = dac("rules", edited(tmp_path, old, new, model))
    assert listed.status == 0 and words in listed.err


def test_the_schema_admits_every_releases_models_and_no_misspelt_key(dac, tmp_path, request):
    schema = json.loads(dac("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    released = (request.config.rootpath / "tests/release/releases").glob("*/**/models/*.json")
    paths = [*released, edited(tmp_path, '"format"', '"$schema": "dac.json", "format"')]
    assert len(paths) > 2 and load_model(paths[-1]) == SCORECARD
    for path in paths:
        jsonschema.validate(json.loads(path.read_text()), schema)
    for old, new in (('"points"', '"pionts"'), ('"="', '"=="')):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(json.loads(edited(tmp_path, old, new).read_text()), schema)
    for name in ("preset", "vote", "measure"):
        assert schema["properties"][name]["enum"] == list(SPECS[name].choices)
