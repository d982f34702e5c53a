import codecs

import pytest

from easm_ryu.errors import InputError
from easm_ryu.textfile import parse_json, parse_rows, read_text

TEXT = "a,b\nZürich,Kraków\n"


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_every_usual_way_of_saving_gives_the_same_text(tmp_path, raw):
    (tmp_path / "f").write_bytes(raw)
    assert read_text(tmp_path / "f", 100) == TEXT


def test_xml_may_declare_its_encoding(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?><a>Zürich</a>'
    (tmp_path / "f").write_bytes(text.encode("latin-1"))
    assert read_text(tmp_path / "f", 100) == text


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (TEXT.encode("cp1252"), "line 2: byte 0xfc is not UTF-8"),
        (b"x" * 101, "limit of 100 bytes"),
        (b"PK\x03\x04...", "workbook"),
        (b"abc\0def", "NUL"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, raw, message):
    (tmp_path / "links.csv").write_bytes(raw)
    with pytest.raises(InputError, match=f"links.csv.*{message}"):
        read_text(tmp_path / "links.csv", 100)


def test_a_missing_file_or_a_folder_is_an_input_error(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="check the path"):
            read_text(path, 100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "nested deeper"),
        ('{"rate": 1, "rate": 2}', "'rate' twice"),
        ('{\n"rate": 1,5}', "line 2"),
    ],
    ids=["deep", "repeated key", "decimal comma"],
)
def test_bad_json(text, message):
    with pytest.raises(InputError, match=message):
        parse_json(text, "f.json")


def test_brackets_inside_json_strings_are_not_nesting():
    assert parse_json('["\\"' + "[" * 50 + '"]', "f") == ['"' + "[" * 50]


@pytest.mark.parametrize(
    "text",
    ['t,x\n\n1,"2,5"\n', "t;x\n;\n1;2,5;\n", "t\tx\n\n1\t2,5\n", "sep=;\nt;x\n1 ; 2,5\n"],
)
def test_rows_keep_their_line_numbers_whatever_the_delimiter(text):
    (_, header), row = parse_rows(text, "f")
    assert (header, row) == (["t", "x"], (3, ["1", "2,5"]))
