import csv
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pipelines import planned, trained, write_days

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import ROW, read_piece, write_piece
from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.settings import Settings
from dac_tasks.stages.score import _renumbered, score
from dac_tasks.storage import Location


def scored(spark, source, output, model=None, keep=(), **settings):
    chosen = Settings(input=source, output=output, settle_seconds=0, **settings)
    return pq.read_table(score(spark, chosen, model and str(model), list(keep))["scores"])


@pytest.mark.parametrize("fixture", ["criteo_scorecard", "criteo_paper"])
@pytest.mark.parametrize("name", ["criteo-kaggle/day_5.gz", "as-found/id-column-header-crlf.csv"])
def test_the_job_agrees_with_the_command_line(spark, shared, tmp_path, capsys, request, fixture, name):
    model, source = request.getfixturevalue(fixture), shared / "data" / name
    capsys.readouterr()
    assert main(["score", str(model), str(source)]) == 0
    expected = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    table = scored(spark, source, tmp_path, model)
    np.testing.assert_allclose(table["score"], [float(row["score"]) for row in expected], atol=1e-6, rtol=0)
    assert len(expected[0]) == (3 if "id-column" in name else 2)
    for column in expected[0].keys() - {"score"}:
        assert table[column].to_pylist() == [row[column] for row in expected]


def test_a_monotone_model_of_the_dag_gives_the_commands_reasons_and_points(spark, tmp_path, dac):
    days = write_days(tmp_path / "days", ["day_0"], rows=3000)
    run = trained(spark, days, tmp_path / "out", preset="scorecard", folds=2, decreasing="size", max_rules=9)
    for file in run.artifact("weigh").files():  # the rows say the opposite, and loading checks the direction
        assert load_model(run.artifact("weigh").folder / file.name).monotone == {"size": "decreasing"}
    settings = Settings(input=days, output=tmp_path / "out", settle_seconds=0)
    table = pq.read_table(score(spark, settings, None, [], 2, "600,50,20")["scores"])
    printed = dac("score", tmp_path / "out", days, "--reasons", 2, "--scale").rows
    for name in ("points", "reason_1", "reason_2"):
        assert [str(value or "") for value in table[name].to_pylist()] == [row[name] for row in printed]
    assert "colour is red" in table["reason_1"].to_pylist()
    with pytest.raises(DacError, match="'colour', which in .* is not numeric"):
        planned(days, tmp_path / "out", preset="scorecard", increasing="colour")
    with pytest.raises(DacError, match="more than two classes"):
        planned(days, tmp_path / "out", preset="scorecard", increasing="size", label="colour")


def test_the_published_model_scores_a_day_and_malformed_rows_keep_their_place(spark, tmp_path):
    days = write_days(tmp_path / "days", ["day_0"])
    with pytest.raises(DacError, match="no published model"):
        scored(spark, days, tmp_path)
    trained(spark, days, tmp_path / "out")
    (days / "day_1").write_text("shape,colour,size\nround,red,1\nflat,red,1,2,3\nflat,blue,2\n")
    for _ in range(2):  # the second time replaces the first
        table = scored(spark, days, tmp_path / "out", keep=["colour"], max_bad_share=0.5)
    assert table.select([ROW, "colour", "prediction"]).to_pydict() == {
        ROW: [1, 2, 3],
        "colour": ["red", "red", "blue"],
        "prediction": ["yes", None, "no"],
    }


def test_training_and_scoring_name_the_parts_whose_code_page_is_a_guess(spark, tmp_path, capsys):
    day = tmp_path / "parts"
    day.mkdir()
    write_days(day, ["part-0"])
    text = (day / "part-0").read_text().replace("blue", "grün")
    for name in ("part-1", "part-2"):
        (day / name).write_bytes(text.encode("cp1252"))
    warning = f"{day / 'part-1'} and 1 more: not UTF-8, so read as cp1252"
    run = trained(spark, day, tmp_path / "out")
    assert run.validated(run.day).manifest["detected"][-1].startswith(warning)
    capsys.readouterr()
    scored(spark, day, tmp_path / "out")
    assert warning in capsys.readouterr().err


def test_a_task_that_numbers_rows_may_run_twice(tmp_path):
    folder = Location.of(tmp_path)
    file = write_piece(folder / "rows", pa.table({ROW: [1, 2, 3]}))
    assert _renumbered(folder, (file, 11)) == _renumbered(folder, (file, 11))
    assert read_piece(folder / "rows")[ROW].to_pylist() == [11, 12, 13]
