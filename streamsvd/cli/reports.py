"""What the commands print of a model, and of a coreset."""

import math
import textwrap
from decimal import ROUND_UP, Context
from typing import TYPE_CHECKING

from streamsvd.cli.console import say

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.tasks.coreset_result import CoresetResult

TOP_WORDS, TOP_ROWS, MOST_SHOWN = 8, 3, 10


def say_components(model: "Model", rows: list[list[str]] | None = None) -> None:
    """Each with its top words, if the columns are words, and the `rows` that tell most of it."""
    if not model.notes.get("sparse"):
        shown = " ".join(f"{value:.6g}" for value in model.values[:MOST_SHOWN])
        say(f"Singular values: {shown}{' ...' * (len(model.values) > MOST_SHOWN)}")
        return
    count = len(model.values) if rows else MOST_SHOWN
    for number, value in enumerate(model.values[:count]):
        top = model.top_columns(number, TOP_WORDS) if value else []
        words = " ".join("−" * (entry < 0) + name for name, entry in top)
        say(f"{number + 1:>2}. σ = {value:<8.5g} {words}".rstrip())
        if rows and value:
            say(f"    {'; '.join(rows[number])}")
    if len(model.values) > count:
        say(f"    ... down to σ = {model.values[-1]:.5g}, at {len(model.values)}")


def say_accuracy(model: "Model") -> None:
    if not math.isnan(model.total):
        say(f"Variance explained: {model.shares.sum():.2%}")
    if zeros := int((model.values == 0).sum()):
        say(f"The last {zeros} of the {len(model.values)} values are zero, to within rounding.")
    if model.error is None:
        say("Relative error of the values: not known")
    else:
        passes = f"{model.passes} pass{'es' * (model.passes > 1)}"
        error = _rounded_up(model.error, 2)
        say(f"Relative error of the values: at most about {error}, in {passes}")


def say_rows(seen: int, skipped: int) -> None:
    say(f"Rows seen: {seen:,}")
    if skipped:
        say(f"Rows skipped for a missing value: {skipped:,}")


def say_coreset(result: "CoresetResult", refined: bool = False) -> None:
    facts, coreset, model = result.facts, result.coreset, result.model
    say_components(model, result.telling_rows(TOP_ROWS) if model.notes["sparse"] else None)
    if facts["values_of"] == "data":
        say("These values are the data's.")
        say_accuracy(model)
    else:
        say("These values are the kept rows' own, and only estimate the data's.")
    say_rows(facts["rows_seen"], facts.get("rows_skipped", 0))
    say(f"Rows kept: {len(coreset):,} ({facts['settings']['method']})")
    if coreset.distortion is not None:
        verdict = "exact" if coreset.exact else "not exact"
        say(f"Distortion: {_rounded_up(coreset.distortion, 3)} ({verdict})")
    if "missed_variance" not in facts:
        say("The rows' missed variance is not measured. `coreset --measure` does that.")
    else:
        missed, off = (_rounded(facts[name]) for name in ("missed_variance", "value_error"))
        say(f"The kept rows' own SVD: missed variance {missed}, value error {off}")
    lines = {"error": "Error on the full matrix", "refined_error": "Error once refined"}
    for key in ["error", "refined_error"][: 1 + refined] if coreset.distortion is None else []:
        if key in facts:
            shown = "undefined, as the rank is k" if facts[key] is None else f"{facts[key]:.3g}"
            say(f"{lines[key]}: {shown}")
    if coreset.advice:
        say(textwrap.fill(coreset.advice, 100))


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value >= 1e-9 else "under 1e-9"


def _rounded_up(value: float, digits: int) -> str:
    return f"{float(Context(prec=digits, rounding=ROUND_UP).create_decimal(value)):.{digits}g}"
