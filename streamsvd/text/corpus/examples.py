"""Synthetic lines of text, so that a newcomer can try every command without finding data first."""

import json
from collections.abc import Iterator
from itertools import count

import numpy as np

# Typical grams, height and width in millimetres, percent of sugar, and pH.
FRUIT = {
    "apple": (180, 70, 76, 12.0, 3.5),
    "pear": (165, 98, 66, 13.5, 4.0),
    "lemon": (105, 78, 56, 8.0, 2.4),
}
# One row in this many has a height with a misplaced decimal point.
TYPO_EVERY = 1500

TOPICS = {
    "sport": "match goal league coach season striker final stadium team score cup referee",
    "weather": "rain storm wind forecast flood snow cloud frost coast warning heat drought",
    "markets": "shares bank profit rates inflation bonds trade investors prices tax oil debt",
    "space": "rocket orbit moon launch telescope planet crew probe comet station mars star",
    "music": "album band song tour concert singer guitar chart festival record choir opera",
    "health": "doctor vaccine hospital trial patients virus diet nurse drug sleep heart clinic",
    "politics": "vote minister party election law senate debate poll treaty mayor budget bill",
    "food": "recipe bread chef cheese harvest wine market spice kitchen soup flour olive",
}
COMMON = "the of and a in to is was for on with as by at from new after says"
# Each topic comes and goes once in this many articles.
CYCLE = 200_000


def table(rows: int | None, seed: int) -> Iterator[str]:
    rng = np.random.default_rng(seed)
    yield "id,fruit,grams,height,width,sugar,ph"
    for row in _numbers(rows):
        name = list(FRUIT)[rng.integers(len(FRUIT))]
        size, ripeness = rng.normal(0, 0.07, 2)
        logs = rng.normal([3 * size, size, size, 2 * ripeness, ripeness], 0.025)
        values = np.exp(logs) * FRUIT[name]
        values[1] /= 10 if row % TYPO_EVERY == TYPO_EVERY // 2 else 1
        yield f"{row:06d},{name},{','.join(f'{value:.4g}' for value in values)}"


def news(rows: int | None, seed: int) -> Iterator[str]:
    rng = np.random.default_rng(seed)
    names, common = list(TOPICS), COMMON.split()
    phases = np.arange(len(names)) / len(names)
    for row in _numbers(rows):
        interest = np.exp(1.5 * np.cos(2 * np.pi * (row / CYCLE - phases)))
        topic = names[np.searchsorted(np.cumsum(interest), rng.random() * interest.sum())]
        own, other = TOPICS[topic].split(), TOPICS[names[rng.integers(len(names))]].split()
        choices = own * 4 + other + common * 2
        words = [choices[place] for place in rng.integers(len(choices), size=40)]
        yield json.dumps(
            {"id": row, "title": f"{topic.title()} story {row}", "text": " ".join(words)}
        )


def _numbers(rows: int | None) -> Iterator[int]:
    return count() if rows is None else iter(range(rows))
