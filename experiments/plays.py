"""The table of distances between plays, and the word map of two of them."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

import prwkit

from .report import Report, nearest, pair_matrix, panels

MAPPED = ("julius_caesar", "merchant_of_venice")
SRW_ROUNDS = 10  # each takes seconds, between thousands of words


def load_plays(folder: Path | None) -> dict[str, prwkit.Document]:
    """From counts and vectors in one .npz, or from plays/*.txt and one file of word vectors."""
    if folder is None:
        return {}
    if (path := folder / "shakespeare_words.npz").exists():
        with np.load(path) as stored:
            words, vectors, counts = stored["words"], stored["vectors"].astype(float), stored["counts"]
            return {
                str(name): prwkit.Document(tuple(words[row > 0].tolist()), vectors[row > 0], row[row > 0] / row.sum())
                for name, row in zip(stored["plays"], counts, strict=True)
            }
    texts, vector_files = sorted(folder.glob("plays/*.txt")), sorted(folder.glob("*.vec*"))
    if len(texts) < 2 or not vector_files:
        return {}
    documents = prwkit.read_documents(texts, vector_files[0], drop_common=150)
    return {text.stem: document for text, document in zip(texts, documents, strict=True)}


def _commonest(play: prwkit.Document, count: int) -> prwkit.Document:
    rows = np.argsort(-play.weights)[:count]
    return prwkit.Document(tuple(play.words[row] for row in rows), play.vectors[rows], play.weights[rows])


def _measures(first: prwkit.Document, second: prwkit.Document) -> tuple[np.ndarray, ...]:
    return first.vectors, second.vectors, first.weights, second.weights


def _pair(plays: tuple[prwkit.Document, prwkit.Document], rounds: int) -> tuple[float, float, float]:
    relaxed = prwkit.srw(*_measures(*plays), k=2, max_iter=rounds)
    return relaxed.value, relaxed.lower_bound, prwkit.prw(*_measures(*plays), k=2).value


def table(report: Report) -> None:
    if not (plays := load_plays(report.data)):
        report.say("Skipped: --data names no folder with plays. docs/paper.md says where to get them.")
        return
    if report.quick:
        plays = {name: _commonest(play, 100) for name, play in list(plays.items())[:3]}
    names = [name.replace("_", " ").title().replace(" Of ", " of ").replace(" And ", " and ") for name in plays]
    pairs = list(itertools.combinations(plays.values(), 2))
    srw, lower, prw = report.sweep(_pair, pairs, [3 if report.quick else SRW_ROUNDS])[:, 0].T
    relaxed, matrix = pair_matrix(len(plays), srw), pair_matrix(len(plays), prw)
    rows = [
        [
            name,
            *(f"{1000 * s:.1f}/{1000 * p:.1f}" for s, p in zip(relaxed[i], matrix[i], strict=True)),
            names[nearest(matrix)[i]],
        ]
        for i, name in enumerate(names)
    ]
    report.table(["1000 × SRW/PRW", *names, "nearest by PRW"], rows)
    report.say(
        f"SRW is an upper estimate, with a duality gap of up to {np.max(1 - lower / srw):.1%}. PRW is "
        f"{np.min(prw / srw):.0%} to {np.max(prw / srw):.0%} of it, and below its lower bound for "
        f"{np.sum(prw < lower)} of {len(prw)} pairs."
    )

    chosen = MAPPED if set(MAPPED) <= set(plays) else list(plays)[:2]
    pair, labels = [plays[name] for name in chosen], [names[list(plays).index(name)] for name in chosen]
    figure, ax = panels(1, 1, 9, 6.2)
    prwkit.plot.word_map(prwkit.prw(*_measures(*pair), k=2), *pair, labels=labels, ax=ax)
    report.save(figure, "_words")
