import gzip

import numpy as np
import pytest

import prwkit

VECTORS = "Caesar 9 9 \nthe 0 1\ncaesar 1 0\nRome 2 0\nROME 7 7\ndon't 3 0\ncafé 4 0\nहिन्दी 5 0\nunused x y\n"


@pytest.fixture
def read(tmp_path):
    def read(*texts, vectors=VECTORS, **options):
        for name, content in {"words.vec": vectors, **{f"{i}.txt": text for i, text in enumerate(texts)}}.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        paths = [tmp_path / f"{i}.txt" for i in range(len(texts))]
        return prwkit.read_documents(paths, tmp_path / "words.vec", **options)

    return read


@pytest.mark.parametrize(
    "vectors",
    [
        VECTORS,
        "9 2\n" + VECTORS,
        ("9 2\r\n" + VECTORS.replace("\n", "\r\n")).encode("utf-8-sig"),
        gzip.compress(VECTORS.encode()),
    ],
    ids=["GloVe", "fastText", "Windows", "gzip"],
)
def test_words_are_weighted_by_frequency(read, vectors):
    [document] = read("CAESAR, 'Caesar'—Rome!\nDon’t caesar cafe\u0301 हिन्दी Brutus", vectors=vectors)
    assert document.words == ("caesar", "rome", "don't", "café", "हिन्दी")
    assert document.vectors[:, 0].tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(document.weights, np.array([3, 1, 1, 1, 1]) / 7)
    assert document.coverage == 7 / 8


def test_a_text_may_have_the_mark_of_utf8(read):
    assert read("Café don’t".encode("utf-8-sig"))[0].words == ("café", "don't")


@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman"])
def test_another_encoding_must_be_named(read, encoding):
    with pytest.raises(ValueError, match=r"0\.txt is not UTF-8 text.*encoding="):
        read("Café don’t".encode(encoding))
    assert read("Café don’t".encode(encoding), encoding=encoding)[0].words == ("café", "don't")


def test_stop_words_and_the_commonest_words_are_dropped(read):
    texts = "the the caesar rome rome", "the the rome café"
    assert [each.words for each in read(*texts, drop_common=1)] == [("rome", "caesar"), ("rome", "café")]
    first, _ = read(*texts, stop_words=["Rome", "the"])
    assert (first.words, first.coverage) == (("caesar",), 1)


@pytest.mark.parametrize(
    ("text", "vectors", "message"),
    [
        ("rome", "the 0 1\nrome 1\n", "line 2: expected 2 numbers, but found 1"),
        ("rome", "the 0 1\nrome 1 nan\n", "line 2: the vector holds NaN"),
        ("rome", "Friends, Romans\n", "line 1: the word is followed by more than numbers"),
        ("rome", "3 2\nrome 1 0\n", "promises 3 vectors on its first line, but has 1"),
        (
            "rome",
            b"1 2\nrome " + np.float32([0.3, 0.7]).tobytes(),
            r"words\.vec is not UTF-8 text, or is not a text file",
        ),
        ("brutus", VECTORS, r"No word of .*0\.txt"),
        ("", VECTORS, r"No word of .*0\.txt"),
    ],
)
def test_bad_files_are_named(read, text, vectors, message):
    with pytest.raises(ValueError, match=message):
        read(text, vectors=vectors)
