import unicodedata

import numpy as np
import pytest

from sca_plate.toolkit import FilePath, InputError, Spec, atomic_write, read_text, relative_to


class Holder(Spec):
    file: FilePath


@pytest.mark.parametrize(
    "name", ["my data/été.csv", "my data\\été.csv", unicodedata.normalize("NFD", "my data/été.csv")]
)
def test_names_from_any_system(tmp_path, name):
    path = tmp_path / "my data" / "été.csv"
    path.parent.mkdir()
    path.touch()
    with relative_to(tmp_path):
        assert Holder(file=name).file.samefile(path)
    with pytest.raises(InputError, match="file: there is no file"):
        Holder(file=name)


@pytest.mark.parametrize("name", ["", ".", "a\0b", pytest.param("x" * 5000, id="long"), 3])
def test_what_is_not_a_file(name):
    with pytest.raises(InputError, match=r"^file: "):
        Holder(file=name)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_survives_encodings_and_line_ends(tmp_path, encoding):
    rng = np.random.default_rng(0)
    for end in ["\n", "\r\n", "\r"] * 10:
        text = "name = " + "".join(rng.choice(list("abc 123=\né"), 40))
        (tmp_path / "text").write_bytes(text.replace("\n", end).encode(encoding))
        assert read_text(tmp_path / "text") == text


def test_unreadable_text(tmp_path):
    path = tmp_path / "text"
    with pytest.raises(InputError, match="cannot read"):
        read_text(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path, max_bytes=255)


def test_a_write_is_whole_or_absent(tmp_path):
    path = tmp_path / "result.txt"
    with atomic_write(path) as scratch:
        scratch.write_text("first")
        assert not path.exists()
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as scratch:
        scratch.write_text("sec")
        raise KeyboardInterrupt
    assert path.read_text() == "first"
    assert list(tmp_path.iterdir()) == [path]
