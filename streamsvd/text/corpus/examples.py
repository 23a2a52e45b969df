"""Generate the synthetic data of `streamsvd example`, with which to try the other commands."""

import json
from collections.abc import Iterator
from itertools import count

import numpy as np

# Each fruit's typical mass in grams, height and width in millimetres, percent of sugar, and pH.
FRUIT = {
    "apple": (180, 70, 76, 12.0, 3.5),
    "pear": (165, 98, 66, 13.5, 4.0),
    "lemon": (105, 78, 56, 8.0, 2.4),
}
# One row in this many has a height with a misplaced decimal point.
TYPO_EVERY = 1500

NEWS_TOPICS = {
    "sport": "match goal league coach season striker final stadium team score cup referee",
    "weather": "rain storm wind forecast flood snow cloud frost coast warning heat drought",
    "markets": "shares bank profit rates inflation bonds trade investors prices tax oil debt",
    "space": "rocket orbit moon launch telescope planet crew probe comet station mars star",
    "music": "album band song tour concert singer guitar chart festival record choir opera",
    "health": "doctor vaccine hospital trial patients virus diet nurse drug sleep heart clinic",
    "politics": "vote minister party election law senate debate poll treaty mayor budget bill",
    "food": "recipe bread chef cheese harvest wine market spice kitchen soup flour olive",
}
FUNCTION_WORDS = "the of and a in to is was for on with as by at from new after says"
# Each topic's popularity rises and falls with this period, in articles.
TOPIC_PERIOD = 200_000


def table(rows: int | None, seed: int) -> Iterator[str]:
    """Yield the lines of a CSV file of fruit measurements, without end if `rows` is None.

    Two latent factors, size and ripeness, explain most of the variation within each kind of fruit.
    """
    rng = np.random.default_rng(seed)
    yield "id,fruit,grams,height,width,sugar,ph"
    for row in _row_numbers(rows):
        name = list(FRUIT)[rng.integers(len(FRUIT))]
        size, ripeness = rng.normal(0, 0.07, 2)
        log_factors = rng.normal([3 * size, size, size, 2 * ripeness, ripeness], 0.025)
        values = np.exp(log_factors) * FRUIT[name]
        if row % TYPO_EVERY == TYPO_EVERY // 2:
            values[1] /= 10
        cells = ",".join(f"{value:.4g}" for value in values)
        yield f"{row:06d},{name},{cells}"


def news(rows: int | None, seed: int) -> Iterator[str]:
    """Yield JSON Lines of 40-word articles whose topics drift, without end if `rows` is None.

    An article mixes the words of its main topic with those of a random topic and function words.
    """
    rng = np.random.default_rng(seed)
    topics = list(NEWS_TOPICS)
    function_words = FUNCTION_WORDS.split()
    phases = np.arange(len(topics)) / len(topics)
    for row in _row_numbers(rows):
        popularity = np.exp(1.5 * np.cos(2 * np.pi * (row / TOPIC_PERIOD - phases)))
        topic = topics[np.searchsorted(np.cumsum(popularity), rng.random() * popularity.sum())]
        side_topic = topics[rng.integers(len(topics))]
        # Repeating a list of words gives it more weight in the uniform draw.
        choices = (
            NEWS_TOPICS[topic].split() * 4 + NEWS_TOPICS[side_topic].split() + function_words * 2
        )
        words = [choices[index] for index in rng.integers(len(choices), size=40)]
        yield json.dumps(
            {"id": row, "title": f"{topic.title()} story {row}", "text": " ".join(words)}
        )


def _row_numbers(rows: int | None) -> Iterator[int]:
    return count() if rows is None else iter(range(rows))
