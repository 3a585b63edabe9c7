import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dac_tasks.errors import DacError
from dac_tasks.reading.cells import sample
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.settings import Settings

HEADER = "town,price,label\n"
BODY = "Köln,1.5,yes\nSète,1200,no\n,-3,no\nKöln,,yes\n"
TEXT = HEADER + BODY
ROWS = {
    "town": ["Köln", "Sète", None, "Köln"],
    "price": [1.5, 1200.0, -3.0, None],
    "label": ["yes", "no", "no", "yes"],
}
FORMS = {
    **{
        f"encoding {name}": TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"line end {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in ("\t", ";", "|", " ", " , ")},
    "decimal comma": TEXT.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "grouped digits": TEXT.replace("1200", '"1,200"'),
    "currency": TEXT.replace("1200", '"$1,200.00"').replace("-3", "($3.00)"),
    "title": "Prices\n\n" + TEXT,
    "padded title": "Prices,,\n,,\n" + TEXT + ",,\n",
    "title as wide as the table": "Prices, by town, in euros\n\n" + TEXT,
    "comments": "# prices\n" + TEXT + "# end\n",
    "numpy header": "# " + TEXT,
    "excel hint": "sep=;\n" + TEXT.replace(",", ";"),
    "ctrl-z": TEXT + "\x1a",
    "separator after rows only": HEADER + BODY.replace("\n", ",\n"),
    "spaces before quotes": TEXT.replace(",yes", ', "yes"'),
    "missing marks": TEXT.replace("\n,", "\n ? ,").replace(",,", ",None,"),
    "row names": HEADER + "".join(f'"{n + 1}",{line}\n' for n, line in enumerate(BODY.splitlines())),
    "index": "," + HEADER + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.splitlines())),
    "joined files": TEXT.replace("\n,-3", "\n\ufeff" + HEADER + ",-3"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form, read):
    assert read(FORMS[form]).rows.to_pydict() == ROWS


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", ["São Paulo", "Besançon", "Ærø", "Düsseldorf", "L’Haÿ"]),
        ("cp1252", ["élevé", "très élevé"]),
        ("cp1252", ["up to £50", "£50 or more"]),
        ("cp1252", ["España", "don’t"]),
        ("cp1252", ["PM10 in µg/m³", "air in °C"]),
        ("cp866", ["Москва", "Казань", "Пермь"]),
        ("cp850", ["München", "Düsseldorf", "Gießen"]),
        ("cp1253", ["Αθήνα", "Πάτρα", "Λάρισα"]),
        ("cp1250", ["Łódź", "Gdańsk", "Białystok", "Częstochowa", "Świętochłowice"]),
        ("cp1251", ["Москва", "Нижний Новгород", "Екатеринбург", "Казань", "Ростов-на-Дону"]),
        ("cp932", ["東京都", "さいたま市", "横浜市", "つくば市", "ニセコ町"]),
        ("gbk", ["北京", "上海", "深圳", "重庆", "天津"]),
        ("cp949", ["솨좋쒀", "썰읍"]),
        ("cp949", ["서울", "부산", "인천", "대구", "광주"]),
    ],
)
def test_legacy_code_pages(encoding, towns, read):
    text = "town,label\n" + "".join(f"{town},{place % 2}\n" for place, town in enumerate(towns))
    assert read(text.encode(encoding)).rows["town"].to_pylist() == towns


def test_the_only_accent_may_end_a_line(read):
    assert read("label,drink\n1,tea\n0,café\n".encode("cp1252")).rows["drink"].to_pylist() == ["tea", "café"]


def test_the_first_accent_may_come_after_the_head(read, monkeypatch):
    monkeypatch.setattr(sample, "HEAD_BYTES", 1000)
    text = HEADER + "Bonn,1,yes\nUlm,2,no\n" * 200 + BODY
    assert read(text.encode("cp1252")).rows["town"].to_pylist()[-4:] == ROWS["town"]


def test_every_guess_can_be_overridden(read):
    found = read(
        "a:7:x:y\nKöln:8:x:y\n".encode("cp850"),
        separator=":", header=False, encoding="cp850", label="-1", categorical="col1", ignore="2",
    )  # fmt: skip
    assert found.rows.to_pydict() == {"col0": ["a", "Köln"], "col1": ["7", "8"], "col3": ["y", "y"]}
    assert read("1,2\n3,4\n", header=True, label="2").rows.to_pydict() == {"1": [3.0], "2": ["4"]}


@pytest.mark.parametrize(
    ("separator", "written", "numbers"),
    [
        (";", ["1,234", "2,5"], [1.234, 2.5]),
        (";", ["1,234", "2,500"], [1.234, 2.5]),
        (";", ["1.234", "2.5"], [1.234, 2.5]),
        (";", ["1.234", "2.000,5", "1 000", "7-"], [1234, 2000.5, 1000, -7]),
        (";", ["950", "1.001", "1.002", "1.003", "1.004", "12.005"], [950, 1001, 1002, 1003, 1004, 12005]),
        ("\t", ["1,234", "1,234,567", "12%", "1E+03"], [1234, 1234567, 0.12, 1000]),
        (",", ["1.234", "950"], [1.234, 950]),
        ("\t", ["1,234", "950", "1257"], [1.234, 950, 1257]),
    ],
)
def test_numbers(separator, written, numbers, read):
    text = "".join(
        f"{value}{separator}{label}\n" for value, label in [("x", "label"), *((v, 1) for v in written)]
    )
    assert read(text).rows["x"].to_pylist() == numbers


@pytest.mark.parametrize("text", ["x;label\n1.234;a\n950;b\n", "x\tlabel\n1,234\ta\n2,500\tb\n"])
def test_a_number_that_reads_both_ways_is_not_guessed(text, read):
    with pytest.raises(DacError, match="line 2: x is '1.234', where the mark may"):
        read(text)
    readings = [read(text, decimal=mark).rows["x"][0].as_py() for mark in ("point", "comma")]
    assert readings == ([1.234, 1234] if "1.234" in text else [1234, 1.234])


@pytest.mark.parametrize(("mark", "decimal"), [(",", "point"), (".", "comma")])
def test_one_ungrouped_number_does_not_turn_thousands_into_decimals(mark, decimal, read):
    written = ["1257", "950", *(f"{thousands}{mark}269" for thousands in range(1, 6))]
    text = "x\tlabel\n" + "".join(f"{value}\t1\n" for value in written)
    with pytest.raises(DacError, match="say which with --decimal"):
        read(text)
    assert read(text, decimal=decimal).rows["x"].to_pylist() == [1257, 950, 1269, 2269, 3269, 4269, 5269]


def test_codes_and_mixed_columns_are_categories(read):
    found = read("zip,doors,flag,label\n00123,2,True,1.0\n10115,5more,FALSE,0\n7.0,4.00,true,1\n")
    assert found.rows.to_pydict() == {
        "zip": ["00123", "10115", "7"],
        "doors": ["2", "5more", "4.00"],
        "flag": ["true", "false", "true"],
        "label": ["1", "0", "1"],
    }


def test_other_ways_of_quoting(read):
    spark = 'note,label\n"say \\"hi, you\\"",a\nC:\\dir,b\n"a,\\\\",a\n'
    assert read(spark).rows["note"].to_pylist() == ['say "hi, you"', "C:\\dir", "a,\\"]
    unquoted = 'note\tlabel\n"Hi" she said\ta\n"open\tb\n5" disk\ta\n'
    assert read(unquoted.replace('5"', "5")).rows["note"].to_pylist() == ['"Hi" she said', '"open', "5 disk"]


def test_awkward_names(read):
    found = read('a,a,,_dac_fold,"x, y",a_2,label\n' + "p,q,r,s,t,u,1\n" * 3, ignore="x, y,0")
    assert found.description.features == ["a_3", "col2", "dac_fold", "a_2"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r"--label.*candidates:\n  sick \(no, yes\)\n  sex \(f, m\)"),
        ({"label": "sik"}, "no such column. Did you mean sick"),
        ({"label": "3"}, "positions 0 to 2"),
        ({"label": "sick", "numeric": "age", "ignore": "0"}, "both numeric and ignored"),
        ({"label": "sick", "ignore": "age,sex"}, "no column to learn from"),
        ({"label": "sick", "separator": ";"}, "only one column"),
        ({"separator": "::"}, "--separator takes"),
        ({"encoding": "klingon"}, "no text encoding"),
    ],
)
def test_refusals_name_the_remedy(settings, message, read):
    with pytest.raises(DacError, match=message):
        read(
            "age,sex,sick\n" + "".join(f"{n},{'mf'[n % 2]},{'yes' if n % 3 else 'no'}\n" for n in range(30)),
            **settings,
        )


def test_the_summary_says_what_was_detected(read):
    assert read(("Prices\n" + FORMS["decimal comma"]).encode("utf-16")).summary == [
        "Format: table, separator semicolon, header, encoding utf-16-le, decimal comma, "
        "1 line skipped at the top",
        "Label: label",
        "Categorical (1): town",
        "Numeric (1): price",
        "Rows: 4 kept, 0 malformed and set aside",
    ]


def scored(path, description, **options):
    layout = detect_layout(path, Settings(), description)
    (chunk,) = read_chunks(path, layout, description, labelled=False, keep=layout.id_columns, **options)
    return chunk


@pytest.mark.parametrize(
    "text",
    [
        "price,extra,town\n2,x,Ulm\n",
        " Town ,PRICE\nUlm,2\n",
        "Ulm,2\n",
        "Ulm,2,no\n",
        "town,price,label\nUlm,2,\n",
    ],
)
def test_scoring_finds_the_columns(text, read, write):
    assert scored(write(text, "new.csv"), read(TEXT).description).rows.to_pylist() == [
        {"town": "Ulm", "price": 2}
    ]


def test_scoring_names_a_missing_column_only_if_it_is_needed(read, write):
    description, path = read(TEXT).description, write("id,town\n 007 ,Ulm\nNA,Bonn\n", "new.csv")
    with pytest.raises(DacError, match="new.csv lacks the column price"):
        scored(path, description)
    chunk = scored(path, description, columns=["town"])
    assert (chunk.rows.to_pydict(), chunk.kept.to_pydict()) == (
        {"town": ["Ulm", "Bonn"]},
        {"id": [" 007 ", "NA"]},
    )
    assert scored(path, description, columns=[]).rows.num_rows == 2


def test_scoring_keeps_a_row_whose_every_value_is_missing(read, write):
    chunk = scored(
        write("town,price\n,\n\nUlm,x\nBonn\n", "new.csv"), read(TEXT).description, columns=["town"]
    )
    assert (chunk.lines.tolist(), [row.line for row in chunk.rejected]) == ([2, 5], [4])


def test_parquet_types(tmp_path):
    table = pa.table(
        {
            "code": ["7", " 7.0", "NA"],
            "shop": [7.0, 7.5, float("nan")],
            "size": pa.array([1, None, 3], pa.int8()),
            "open": [True, False, None],
            "tags": [["a"], [], None],
            "label": [1.0, 0.0, None],
        }
    )
    pq.write_table(table, tmp_path / "t.parquet")
    found = read_labelled([tmp_path / "t.parquet"], Settings(categorical="shop", max_bad_share=0.5))
    assert found.rows.to_pydict() == {
        "code": ["7", "7"],
        "shop": ["7", "7.5"],
        "size": [1, None],
        "open": ["true", "false"],
        "label": ["1", "0"],
    }
    assert [row.line for row in found.rejected] == [3]


@pytest.mark.parametrize(
    ("counts", "given", "positive"),
    [
        ({"0": 1, "1": 9}, None, "1"),
        ({"No": 1, "Yes": 9}, None, "Yes"),
        ({"-1": 1, "1": 9}, None, "1"),
        ({"1": 9, "2": 1}, None, "2"),
        ({"a": 5, "b": 1, "c": 9, "unseen": 0}, None, "b"),
        ({"0": 9, "1": 1}, "0.0", "0"),
        ({"false": 1, "true": 9}, "False", "false"),
    ],
)
def test_the_positive_class(counts, given, positive):
    classes = tuple(name for name in sorted(counts) if counts[name])
    assert choose_classes(counts, Settings(positive=given), "t.csv") == (classes, positive)


@pytest.mark.parametrize(
    ("counts", "given", "message"),
    [
        ({"a": 3}, None, "only one class"),
        ({"a": 3, "b": 1}, "c", "classes of t.csv are a, b"),
        ({str(n): 1 for n in range(1001)}, None, "limit is 1,000"),
    ],
)
def test_impossible_classes(counts, given, message):
    with pytest.raises(DacError, match=message):
        choose_classes(counts, Settings(positive=given), "t.csv")
