"""Which messages are new this week? It needs `python -m pip install sentence-transformers`.

Give two files with one text on each line, or none for made-up messages to a help desk.
"""

import sys
from pathlib import Path

import numpy as np
from sentence_transformers import SentenceTransformer

import prwkit

OPENINGS = ["Hello,", "Hi there,", "Good morning,", "Sorry to bother you, but", "Quick question:", "Please help,"]
ENDINGS = ["Thanks.", "What can I do?", "It is urgent.", "Could you look into it?", "Best wishes.", ""]
USUAL = [
    "I forgot my password.",
    "I cannot log in.",
    "my parcel has not arrived.",
    "where is my order?",
    "I want to return these shoes.",
    "the jacket is too small.",
    "I need a copy of my invoice.",
    "how do I change my address?",
    "do you ship to Norway?",
    "my voucher does not work.",
]
NEW = ["my card was charged twice.", "you took the payment two times.", "there is a double charge on my account."]


def messages(count: int, new_share: float, rng: np.random.Generator) -> list[str]:
    topics = (rng.choice(NEW if rng.random() < new_share else USUAL) for _ in range(count))
    return [f"{rng.choice(OPENINGS)} {topic} {rng.choice(ENDINGS)}".strip() for topic in topics]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    given = [Path(name).read_text(encoding="utf-8").splitlines() for name in sys.argv[1:]]
    last_week, this_week = given or (messages(300, 0, rng), messages(300, 0.06, rng))

    model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
    report = prwkit.diagnose(model.encode(last_week), model.encode(this_week))
    print(report)
    for row in np.argsort(-report.row_scores[1])[:5]:
        print(this_week[row])
