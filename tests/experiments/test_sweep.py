import csv
import dataclasses
import shlex

import pytest
from sklearn.metrics import roc_auc_score

from dac_tasks.cli.experimenting.sweep import as_flags
from dac_tasks.cli.main import build_parser, main
from dac_tasks.cli.options import settings_from
from dac_tasks.experiments import sweep
from dac_tasks.experiments.journal import Journal
from dac_tasks.modelling.training import train
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.storage import Location

SETTINGS = Settings(label="clicked", bags=3, min_chi2=1)


@pytest.fixture
def clicks(tmp_path, write_clicks):
    return write_clicks(tmp_path / "clicks.csv")


def run(rows, folder, progress=lambda line: None):
    return sweep.sweep(rows, SETTINGS, Journal(Location.of(folder), rows, SETTINGS), progress)


def test_reused_rules_give_what_training_with_each_combination_gives(tmp_path, write_clicks, rows_in):
    rows = rows_in(write_clicks(tmp_path / "clicks.csv", 2000), SETTINGS)
    trials = run(rows, tmp_path)
    assert len({trial[:5] for trial in trials}) == len(trials) == 324
    assert len({trial.rules for trial in trials[-36:]}) == 2, "coverage should prune here"

    tested = sweep.held_out(rows, SETTINGS.seed)
    assert tested.mean() == pytest.approx(0.3, abs=0.03)
    for trial in trials[-36:] + trials[::29]:
        settings = dataclasses.replace(SETTINGS, **trial.settings)
        model = train(rows.table.filter(~tested), rows.description, settings, "clicks")
        scores = Scorer(model).scores(rows.table.filter(tested))
        assert trial.rules == len(model.rules)
        assert trial.auroc == pytest.approx(roc_auc_score(rows.labels[tested], scores[:, 1]))


def test_an_interrupted_sweep_goes_on_where_it_stopped(clicks, tmp_path, rows_in):
    def interrupt(line):
        if line.startswith("[4/9]"):
            raise KeyboardInterrupt

    rows, lines = rows_in(clicks, SETTINGS), []
    with pytest.raises(KeyboardInterrupt):
        run(rows, tmp_path / "resumed", interrupt)
    resumed = run(rows, tmp_path / "resumed", lines.append)
    assert ["earlier run" in line for line in lines[1:]] == [True] * 4 + [False] * 5
    assert resumed == run(rows, tmp_path / "whole")


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        (",no\n", ",yes\n", {}),
        ("\nc1,", "\nc2,", {}),
        (",0.", ",7.", {}),
        ("", "", {"seed": 1}),
        ("", "", {"bags": 2}),
        ("", "", {"folds": 3}),
        ("", "", {"ignore": "site.name"}),
    ],
)
def test_results_of_other_rows_or_settings_are_never_reused(clicks, tmp_path, rows_in, old, new, changed):
    def recall(settings, value):
        return Journal(Location.of(tmp_path), rows_in(clicks, settings), settings).recall(
            "figure", lambda: value
        )

    assert recall(SETTINGS, 1) == (1, False)
    assert recall(SETTINGS, 2) == (1, True)
    clicks.write_text(clicks.read_text().replace(old, new, 1))
    assert recall(dataclasses.replace(SETTINGS, **changed), 3) == (3, False)


def test_the_command_ends_with_the_best_line_of_its_table_as_flags(clicks, tmp_path, capsys):
    assert main(["sweep", str(clicks), "--output", str(tmp_path), "--label", "clicked", "--bags", "3"]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    pasted = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    lines = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    best = max(lines, key=lambda line: float(line["auroc"]))
    del best["rules"], best["auroc"]
    assert len(lines) == 324
    assert pasted == best | {"preset": "paper", "label": "clicked", "bags": "3"}
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_flags_survive_a_shell():
    given = {"label": "it's $(late)", "positive": "-x", "separator": ";", "header": False}
    arguments = build_parser().parse_args(["sweep", "rows.csv", *shlex.split(as_flags(given))])
    assert settings_from(arguments) == Settings(**given)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,label\n" + "".join(f"{at}.5,{at % 2}\n" for at in range(50)), "no categorical column"),
        ("x,label\n" + "a,no\nb,no\n" * 25 + "a,yes\n", "too few rows of class 'yes' (1)"),
    ],
    ids=["only numbers", "a lone positive"],
)
def test_rows_that_cannot_be_swept_are_refused(tmp_path, capsys, text, cause):
    (tmp_path / "rows.csv").write_text(text)
    assert main(["sweep", str(tmp_path / "rows.csv"), "--output", str(tmp_path), "--label", "label"]) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert "rows.csv" in message and cause in message
