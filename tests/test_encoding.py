import codecs

import pytest

from simstudy._encoding import read_text
from simstudy._errors import InputError

TEXT = "place,n\nZürich,1\nCôte d’Ivoire,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "file.txt").write_bytes(content)
        return read_text(path, **{"limit": 1000} | options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_its_mark(read, caplog, encoding, mark):
    assert read((mark + TEXT).encode(encoding)) == TEXT
    assert not caplog.text


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_every_line_end_becomes_a_newline(read, end):
    assert read(TEXT.replace("\n", end).encode() + b"\x1a") == TEXT


def test_western_text_is_read_as_windows_1252_with_a_warning(read, caplog):
    assert read(TEXT.encode("cp1252")) == TEXT
    assert "line 2 reads 'Zürich,1'" in caplog.text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("Wrocław", "cp1250"),
        ("Zürich", "mac-roman"),
        ("Zürich", "cp850"),
        ("東京都", "shift-jis"),
        ("北京市", "gbk"),
    ],
)
def test_other_code_pages_are_refused_until_named(read, word, encoding):
    text = f"place\n{word}\n"
    with pytest.raises(InputError, match=r"not UTF-8.*line 2"):
        read(text.encode(encoding))
    assert read(text.encode(encoding), encoding=encoding) == text


def test_a_mixture_of_encodings_is_refused_as_it_would_split_one_label_in_two(read):
    with pytest.raises(InputError, match=r"mixes UTF-8.*line 2"):
        read("place\nZürich\n".encode() + "Zürich\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "not a text file"),
        (b"x" * 1001, {}, "larger than the limit"),
        (codecs.BOM_UTF8 + b"a\n\xff", {}, "line 2.*not valid utf-8"),
        (b"a", {"encoding": "western"}, "not a text encoding"),
        (b"a", {"encoding": "zip"}, "not a text encoding"),
    ],
    ids=["binary", "large", "damaged", "unknown encoding", "not an encoding"],
)
def test_unreadable_content_gets_a_message(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_missing_file_and_a_folder_get_a_message(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_text(tmp_path / "absent", limit=10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, limit=10)
