"""Documents as measures: the vectors of their words, weighted by frequency."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..._utils.settings import check_count
from .text import open_text


@dataclass(frozen=True, eq=False)
class Document:
    """What `read_documents` returns for each text. Pass `vectors` as a cloud and `weights` as its weights.

    Attributes
    ----------
    words : tuple of str
        The distinct words that have a vector.
    vectors : ndarray, n × d
        The vector of each word.
    weights : ndarray of length n
        The frequency of each word.
    coverage : float
        The share of the running words that have a vector, stop words aside. The others are left out.
    """

    words: tuple[str, ...] = field(repr=False)
    vectors: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    coverage: float = 1.0


def read_documents(
    paths: Iterable[str | os.PathLike[str]],
    vectors: str | os.PathLike[str],
    *,
    stop_words: Iterable[str] = (),
    drop_common: int = 0,
    encoding: str | None = None,
) -> list[Document]:
    """Read text files as measures over word vectors, as Lin et al. (2020) do.

    Words are runs of letters and digits, with any inner apostrophes, in lower case.

    Parameters
    ----------
    paths : iterable of paths
        Plain text files.
    vectors : path
        Word vectors in the text format of fastText, word2vec or GloVe, gzipped or not. Only the lines of the words in
        use are kept, so the file can be larger than memory. A word with no lower-case entry takes its first other one.
    stop_words : iterable of str
        Words to leave out.
    drop_common : int
        Also leave out this many of the commonest words of all the texts together.
    encoding : str, optional
        Of the texts. By default it is UTF-8, as that of the vectors always is.

    Returns
    -------
    list of Document
        One for each path.

    Raises
    ------
    ValueError
        If the vectors cannot be read, or no word of a text has a vector.

    Examples
    --------
    >>> import pathlib, tempfile, prwkit
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     _ = (folder / "words.vec").write_text("2 2\\ncat 0 0\\ndog 3 4\\n")
    ...     _ = (folder / "pets.txt").write_text("Cat, cat, dog and cat.")
    ...     [pets] = prwkit.read_documents([folder / "pets.txt"], folder / "words.vec")
    >>> pets.words, pets.weights, pets.coverage
    (('cat', 'dog'), array([0.75, 0.25]), 0.8)
    """
    for argument, value in (("paths", paths), ("stop_words", stop_words)):
        if isinstance(value, str | os.PathLike):
            raise TypeError(f"{argument} must be a list; got one {type(value).__name__}. Put it in brackets.")
    check_count("drop_common", drop_common, least=0)
    paths = list(paths)
    dropped = set(map(_fold, stop_words))
    counts = [count_words(path, encoding) for path in paths]
    overall = sum(counts, Counter[str]())
    dropped.update(sorted(overall, key=lambda word: (-overall[word], word))[:drop_common])
    table = _read_vectors(vectors, overall.keys() - dropped)

    documents = []
    for path, count in zip(paths, counts, strict=True):
        words = tuple(word for word, _ in count.most_common() if word in table)
        if not words:
            raise ValueError(
                f"No word of {os.fspath(path)} is left that has a vector in {os.fspath(vectors)}. "
                "Check that both are in one language, and drop fewer words."
            )
        found = np.array([count[word] for word in words], dtype=float)
        wanted = sum(number for word, number in count.items() if word not in dropped)
        points = np.stack([table[word] for word in words])
        documents.append(Document(words, points, found / found.sum(), float(found.sum() / wanted)))
    return documents


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("’", "'").lower()


def count_words(path: str | os.PathLike[str], encoding: str | None = None) -> Counter[str]:
    with open_text(path, encoding) as file:
        text = _fold(file.read())
    # Marks count as letters, or scripts such as Devanagari would be cut inside words.
    gaps = {ord(sign): " " for sign in set(text) if sign != "'" and unicodedata.category(sign)[0] not in "LMN"}
    words = (run.strip("'") for run in text.translate(gaps).split())
    return Counter(filter(None, words))


def _read_vectors(path: str | os.PathLike[str], wanted: Collection[str]) -> dict[str, np.ndarray]:
    name = os.fspath(path)
    table = {}
    lower_case = set()  # the words whose entry was spelled as they are
    promised = None
    width = None
    entries = 0
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            if line.isspace():
                continue
            spelling, _, numbers = line.replace("\t", " ", 1).lstrip(" ").partition(" ")
            if width is None and spelling.isdecimal() and numbers.strip().isdecimal():
                promised = int(spelling)
                width = int(numbers)
                continue
            entries += 1
            word = _fold(spelling)
            is_better = word in wanted and (word not in table or (spelling == word and word not in lower_case))
            if is_better or entries == 1:  # the first shows whether this is a file of vectors at all
                vector = _parse_vector(numbers, width, f"{name}, line {number}")
                width = len(vector)
            if is_better:
                table[word] = vector
                if spelling == word:
                    lower_case.add(word)
    if promised is not None and entries < promised:
        raise ValueError(
            f"{name} promises {promised} vectors on its first line, but has {entries}. "
            "If you shortened it on purpose, correct or delete that line."
        )
    return table


def _parse_vector(numbers: str, width: int | None, place: str) -> np.ndarray:
    remedy = "Each line needs a word and then its numbers. Convert a binary model to the .vec text format."
    try:
        vector = np.array(numbers.split(), dtype=float)
    except ValueError:
        raise ValueError(f"{place}: the word is followed by more than numbers. {remedy}") from None
    if not len(vector) or len(vector) != (width or len(vector)):
        raise ValueError(f"{place}: expected {width or 'some'} numbers, but found {len(vector)}. {remedy}")
    if not np.isfinite(vector).all():
        raise ValueError(f"{place}: the vector holds NaN or infinity. Delete that line.")
    return vector
