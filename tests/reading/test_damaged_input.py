import gzip
import io
import os
import subprocess
import sys
import tarfile
import threading
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dac_tasks.errors import DacError
from dac_tasks.reading.cells import batches, sample
from dac_tasks.reading.finding.parts import list_parts
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.limits import MAX_COLUMNS, MAX_LINE_BYTES
from dac_tasks.settings import Settings

HEADER = "town,size,label\n"


def body(count, first=0):
    return "".join(f"t{n % 7},{n},{n % 2}\n" for n in range(first, first + count))


def packed(text, codec):
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, codec) as stream:
        stream.write(text.encode())
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("codec", ["gzip", "bz2", "zstd"])
@pytest.mark.parametrize("end", [0, 3, 12, 5000, -1])
def test_a_truncated_archive_fails_by_name(codec, end, write, monkeypatch):
    monkeypatch.setattr(sample, "HEAD_BYTES", 1000)  # so that the head is whole and the rows are not
    path = write(packed(HEADER + body(30_000), codec)[:end], "day_1.gz")
    with pytest.raises(DacError, match="day_1.gz is .*truncated"):
        read_labelled([path], Settings(max_bad_share=1))


def test_truncated_parquet_and_text(tmp_path, read):
    pq.write_table(pa.table({"a": [1], "label": [1]}), tmp_path / "whole")
    with pytest.raises(DacError, match="data.csv is a truncated or damaged Parquet"):
        read((tmp_path / "whole").read_bytes()[:-10])
    with pytest.raises(DacError, match="data.csv seems truncated.*line 52"):
        read(HEADER + body(50) + "t1,4", max_bad_share=1)


def tar_of_one_file():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("train.txt"))
    return buffer.getvalue()


REFUSED = {
    "is empty": "\n\n",
    "header but no rows": HEADER,
    "Excel workbook": b"PK\x03\x04" + bytes(30),
    "tar archive": tar_of_one_file(),
    "compressed twice": gzip.compress(gzip.compress(HEADER.encode())),
    "is JSON": '{"town": "Ulm", "label": 1}\n',
    "web page": "<!DOCTYPE html>\n<p>Not found, sorry</p>",
    "not look like text": bytes(range(256)) * 4,
    "line 22 opens a quote": HEADER + body(20) + '"Ulm,1,0\n' + body(20),
    "line 1 is longer": "x" * (3 * MAX_LINE_BYTES),
    "line 102 is longer": HEADER + body(100) + "x" * MAX_LINE_BYTES + ",1,0\n" + body(1),
    "limit is 10,000": ("1," * MAX_COLUMNS + "1\n") * 2,
    "limit is 1,000 classes": "a,label\n" + "".join(f"x,{n}.5\n" for n in range(2000)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_unreadable_files_fail_by_name(message, read):
    with pytest.raises(DacError, match=f"data.csv.*{message}"):
        read(REFUSED[message])


@pytest.mark.parametrize("block", [7, 64, 1 << 20])
def test_every_row_is_kept_or_set_aside_at_its_line(block, read, monkeypatch):
    monkeypatch.setattr(batches, "BLOCK_BYTES", block)
    damaged = b'"two\r\nlines",1,0\n\nUlm,x,1\nUlm,1,0,\n"a\nb",2\nUl\xffm,1,0\nK\xc3\xb6\xc3\x9fe,1,0\n'
    found = read(("Towns\n" + HEADER + body(300)).encode() + damaged, max_bad_share=0.1)
    assert found.rows["town"].to_pylist()[300:] == ["two\r\nlines", "Köße"]
    assert [(row.line, row.reason, row.text) for row in found.rejected] == [
        (306, "size is 'x', which is not a number", "Ulm,x,1"),
        (307, "has 4 fields, not 3", "Ulm,1,0,"),
        (308, "the label (label) is missing", '"a\nb",2'),
        (310, "holds bytes that are not utf-8 text (see --encoding)", "Ul\ufffdm,1,0"),
    ]


def test_a_line_end_split_between_blocks_counts_once(read):
    row, block = "x" * 94 + ",1,0\r\n", MAX_LINE_BYTES + 5
    rows = block // len(row) + 10
    padding = "x" * ((block + 1) % len(row))  # so that Arrow's first block ends with a carriage return
    text = HEADER + padding + row * rows + "x,1,\r\n"
    assert [row.line for row in read(text).rejected] == [rows + 2]


def test_rows_between_stray_quotes_do_not_vanish(read):
    found = read(HEADER + body(50) + '"Ulm,1,0\n' + body(10) + 'Bonn",1,0\n' + body(50), max_bad_share=0.2)
    assert found.rows.num_rows == 100
    assert [row.line for row in found.rejected] == list(range(52, 64))


def test_the_share_of_malformed_rows_has_a_limit(read):
    assert len(read(HEADER + body(999) + "Ulm,x,1\n").rejected) == 1
    with pytest.raises(DacError, match=r"(?s)1 of 999 rows.*--max-bad-share.*--categorical.*line 1,000"):
        read(HEADER + body(998) + "Ulm,x,1\n")


def test_a_folder_is_read_in_natural_order(write, tmp_path):
    write(HEADER + body(5), "mes données/day_2/part-0.csv")
    write("", "mes données/day_2/part-1.csv")
    write(body(5, 5), "mes données/day_2/part-2.csv")
    write(packed(HEADER + body(5, 10), "gzip"), "mes données/day_10.gz")
    for other in ("_SUCCESS", ".part-0.crc", "a.tmp", "a.part", "a._COPYING_", "a.crdownload", "README.md"):
        write("junk", f"mes données/day_2/{other}")
    assert read_labelled([tmp_path], Settings()).rows["size"].to_pylist() == list(range(15))


@pytest.mark.parametrize(("name", "named"), [("day_1.csv", "day_1.csv"), ("day_1/part-0", "day_1")])
@pytest.mark.parametrize("content", ["", HEADER])
def test_an_empty_day_among_others_fails_by_name(name, named, content, write, tmp_path):
    write(HEADER + body(5), "day_0.csv")
    write(content, name)


def test_no_files(write, tmp_path):
    write("", "_SUCCESS")
    with pytest.raises(DacError, match="holds no data files"):
        list_parts(tmp_path)
    with pytest.raises(DacError, match="absent does not exist"):
        list_parts(tmp_path / "absent")


def test_standard_input_and_pipes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed(HEADER + body(5), "gzip"))))
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[HEADER + body(5, 5)], daemon=True).start()
    assert read_labelled([Path("-"), pipe], Settings()).rows["size"].to_pylist() == list(range(10))
    with pytest.raises(DacError, match="^standard input is empty"):
        read_labelled([Path("-")], Settings())


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("finding.parts", "numpy pyarrow"),
        ("typed.rows", "pandas charset_normalizer"),
        ("typed.frames", "pandas polars"),
    ],
)
def test_imports_stay_light(module, absent):
    script = f"import sys, dac_tasks.reading.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not set(absent.split()) & set(loaded.split())
