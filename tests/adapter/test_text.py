import os

import pytest

from adapter.errors import ConfigurationError
from adapter.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "file").write_bytes(f"a = 1{newline}# µF{newline}".encode(encoding))
    assert read_text(tmp_path / "file", 100) == "a = 1\n# µF\n"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "a folder"),
        (os.mkfifo, "a pipe"),
        (lambda path: path.write_bytes(b"x" * 101), "limit of 100 bytes"),
        (lambda path: path.write_bytes(b"one\r\n\xb5F"), "file:2: the byte 0xb5"),
        (lambda path: path.write_bytes(b"one\ntwo\0"), "file:2: .* zero byte"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, make, message):
    make(tmp_path / "file")
    with pytest.raises(ConfigurationError, match=message):
        read_text(tmp_path / "file", 100)
