"""Files that several tasks share. The sections are made small, so that the files can be."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from pipelines import model_bytes, table_lines, trained

from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import sections
from dac_tasks.settings import Settings
from dac_tasks.stages.passes import splitting
from dac_tasks.stages.score import score


def split_small(monkeypatch):
    monkeypatch.setattr(splitting, "BUNDLE_BYTES", 100)
    monkeypatch.setattr(sections, "SECTION_BYTES", 6000)
    monkeypatch.setattr(sections, "SECTION_CELLS", 1200)


def validated(run):
    day = run.validated(run.day)
    assert {entry.name for entry in day.folder.children()} == {file.name for file in day.files()}
    pieces = pieces_of([day])
    return len(pieces), pa.concat_tables(piece.read() for piece in pieces).to_pydict(), day.facts


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_sections_give_the_rows_the_model_and_the_scores_of_the_whole(spark, tmp_path, monkeypatch, name):
    lines = [line.replace("flat", '"flat,\nvery"') for line in table_lines(900)]
    (tmp_path / "t.csv").write_text("".join(lines))
    options = pyarrow.csv.ParseOptions(newlines_in_values=True)
    pq.write_table(pyarrow.csv.read_csv(tmp_path / "t.csv", None, options), tmp_path / "t.parquet", 100)
    lines[400:400] = ["\n", "red,round,1,yes,extra\n"]
    (tmp_path / "t.csv").write_text("".join(lines))

    def results(output):
        run = trained(spark, tmp_path / name, output, until="consolidate", folds=2, max_bad_share=0.1)
        model = str(run.artifact("consolidate").folder / "model.json")
        settings = Settings(input=tmp_path / name, output=output, settle_seconds=0, max_bad_share=0.1)
        scores = pq.read_table(score(spark, settings, model, ["size"])["scores"])
        return *validated(run), model_bytes(run), scores.to_pydict()

    whole = results(tmp_path / "whole")
    split_small(monkeypatch)
    split = results(tmp_path / "split")
    assert whole[0] == 1 and split[0] >= 3 and split[1:] == whole[1:]


def test_a_file_that_is_cut_inside_quotes_is_read_again_whole(spark, tmp_path, monkeypatch):
    header, *lines = table_lines(600)
    # The inch mark makes every line break that is quoted seem not to be.
    text = header + '5" disk,flat,1,no\n' + "".join('"a\n' + line.replace(",", '",', 1) for line in lines)
    (path := tmp_path / "t.csv").write_text(text)
    whole = validated(trained(spark, path, tmp_path / "whole", until="validate"))
    split_small(monkeypatch)
    assert validated(trained(spark, path, tmp_path / "split", until="validate")) == whole
    path.write_text(text + '"open,flat,1,no\n')
    with pytest.raises(DacError, match=r"t\.csv, line 1,203 opens a quote"):
        trained(spark, path, tmp_path / "open", until="validate")
