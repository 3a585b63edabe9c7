"""A file that is read in sections gives what it gives whole, or is refused and then read whole."""

import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import sections
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.settings import Settings
from dac_tasks.storage import Location

DESCRIPTION = Description("table", {"note": "categorical", "size": "numeric", "label": "label"})
SOUND = ["a", "é", "", '"b,c"', '"two\nlines"', '"x\r\n1,2,no\n"', '"say ""hi""\n"', '"\n\n"']
ODD = ['5" disk', "a,b", '"open']
ENDS = st.sampled_from(["\n", "\n", "\r\n", "\r", "\n\n"])


def read(path, layout, cuts, description=DESCRIPTION):
    chunks = [
        one for cut in cuts for one in read_chunks(path, layout, description, labelled=True, section=cut)
    ]
    rows = [(line, row) for one in chunks for line, row in zip(one.lines, one.rows.to_pylist(), strict=True)]
    return rows, [row for one in chunks for row in one.rejected]


def cut(path, layout, section_bytes):
    size = Path(path).stat().st_size
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sections, "SECTION_BYTES", section_bytes)
        ranges = sections.byte_ranges(layout, size)
    return sections.text_sections(
        [sections.survey(path, *one, layout.dialect.quoted) for one in ranges], size
    )


def written(folder, lines):
    text = "note,size,label\n" + "a,1,yes\nb,2,no\n" * 6
    text += "".join(f"{note},{at},yes{end}" for at, (note, end) in enumerate(lines))
    (path := Location.of(folder) / "t.csv").write_bytes(text.encode())
    return path, detect_layout(path, Settings(separator=",", header=True), DESCRIPTION)


@given(
    st.lists(st.tuples(st.sampled_from(SOUND), ENDS.filter("\r".__ne__)), max_size=40), st.integers(70, 100)
)
def test_quoted_line_breaks_are_never_cut(lines, section_bytes):
    with tempfile.TemporaryDirectory() as folder:
        path, layout = written(folder, lines)
        own = cut(path, layout, section_bytes)
        assert len(own) > 1 and read(path, layout, own) == read(path, layout, [None])


@given(st.lists(st.tuples(st.sampled_from(SOUND + ODD), ENDS), max_size=40), st.integers(9, 100))
def test_a_wrong_cut_is_refused(lines, section_bytes):
    def outcome(cuts):
        try:
            return read(path, layout, cuts)
        except DacError:
            return None

    with tempfile.TemporaryDirectory() as folder:
        path, layout = written(folder, lines)
        assert outcome(cut(path, layout, section_bytes)) in (None, outcome([None]))


@pytest.mark.parametrize("encoding", ["utf-16", "iso2022_jp", "cp037"])
def test_an_encoding_with_a_state_or_other_line_ends_is_not_cut(tmp_path, encoding):
    (path := Location.of(tmp_path / "t.csv")).write_bytes(
        ("note,size,label\n" + "a,1,yes\n" * 50).encode(encoding)
    )
    assert len(cut(path, detect_layout(path, Settings(encoding=encoding), DESCRIPTION), 100)) == 1


def test_dates_that_show_their_order_on_the_way_need_the_whole_file(tmp_path):
    description = Description("table", {"day": "date", "label": "label"})
    (path := Location.of(tmp_path / "t.csv")).write_text("day,label\n25/01/2026,a\n" + "01/02/2026,b\n" * 50)
    layout = detect_layout(path, Settings(), description)
    with pytest.raises(DacError, match="must be read whole"):
        read(path, layout, cut(path, layout, 100), description)


def test_parquet_is_cut_between_row_groups(tmp_path):
    table = pa.table({"note": list("abcde") * 20, "size": [*map(str, range(99)), "x"], "label": ["y"] * 100})
    pq.write_table(table, path := Location.of(tmp_path / "t.parquet"), row_group_size=7)
    layout = detect_layout(path, Settings(), DESCRIPTION)
    own = sections.row_group_sections(path, layout, 60)
    assert len(own) == 5 and read(path, layout, own) == read(path, layout, [None])
    assert read(path, layout, own)[1][0].line == 100
