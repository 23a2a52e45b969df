"""The manual's figure of a log: real articles, sent one topic after another."""

import json
import subprocess
import time

import numpy as np

from benchmarks.measuring import STREAMSVD, Workspace, report, run_quietly
from benchmarks.reading import articles_as_json_lines
from streamsvd import Model

TOPICS = 5
ARTICLES_PER_TOPIC = 8000
HALF_LIFE_ARTICLES = 1000
# The producer sends a batch of articles, and then waits, as a live feed would.
BATCH_ARTICLES = 100
BATCH_SECONDS = 0.1


def drift_log(workspace: Workspace) -> None:
    """Draw `topics.log.png`, and compare the drift at each change of topic with that in between."""
    articles = articles_as_json_lines(workspace)
    model, scores, log, out = (
        workspace.scratch / name for name in ("topics.npz", "scores.npy", "topics.log", "now.npz")
    )
    run_quietly(*STREAMSVD, "svd", articles, "--k", 29, "--weighting", "tfidf", "--out", model)
    run_quietly(*STREAMSVD, "transform", model, articles, "--out", scores)
    # An article's topic is the component in which its absolute score is largest.
    topics = np.abs(np.load(scores)).argmax(axis=1)
    largest = np.argsort(-np.bincount(topics))[:TOPICS]
    lines = articles.read_bytes().splitlines(keepends=True)
    rng = np.random.default_rng(0)
    rows = np.concatenate(
        [
            rng.choice(np.flatnonzero(topics == topic), ARTICLES_PER_TOPIC, replace=False)
            for topic in largest
        ]
    )
    for topic in largest:
        print("Topic:", *(word for word, _ in Model.load(model).top_columns(topic, 8)))

    log.unlink(missing_ok=True)
    command = [*STREAMSVD, "svd", "-", "--like", model, "--k", 1, "--out", out, "--log", log]
    command += ["--half-life", HALF_LIFE_ARTICLES, "--interval", 0.5]
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as consumer:
        assert consumer.stdin is not None
        for start in range(0, len(rows), BATCH_ARTICLES):
            consumer.stdin.writelines(lines[row] for row in rows[start : start + BATCH_ARTICLES])
            consumer.stdin.flush()
            time.sleep(BATCH_SECONDS)
    run_quietly(*STREAMSVD, "plot", log)

    entries = [json.loads(line) for line in log.read_bytes().splitlines()[1:]]
    drifts = np.array([entry["drift"] for entry in entries])
    stretch, offset = np.divmod([entry["rows_seen"] - 1 for entry in entries], ARTICLES_PER_TOPIC)
    is_early = offset < ARTICLES_PER_TOPIC // 2
    peaks = [drifts[(stretch == index) & is_early].max() for index in range(1, TOPICS)]
    report("drift after a change of topic: the lowest peak", min(peaks), f"up to {max(peaks):.2g}")
    steady = drifts[~is_early]
    report(
        "drift in the second half of a topic: median",
        np.median(steady),
        f"up to {steady.max():.2g}",
    )
