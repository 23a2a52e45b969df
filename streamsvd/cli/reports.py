"""What the commands print of a model, and of a coreset."""

import logging
import math
import textwrap
from decimal import ROUND_UP, Context
from typing import TYPE_CHECKING, Any

from streamsvd.cli.console import counted, say
from streamsvd.runtime.formatting import percent

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline.coreset_result import CoresetResult

log = logging.getLogger(__name__)

TOP_WORDS, TOP_ROWS, MOST_SHOWN = 8, 3, 10
DOMINANT = 0.95
LARGE_MISS = 0.1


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
        each = ", ".join(f"{share:.1%}" for share in model.shares[:MOST_SHOWN])
        parts = f" ({each})" if 1 < len(model.values) <= MOST_SHOWN else ""
        say(f"Variance explained: {model.shares.sum():.2%}{parts}")
    if zeros := int((model.values == 0).sum()):
        bound = model.zero_within
        within = (
            "as far as one pass can tell"
            if math.isnan(bound)
            else f"to within {_rounded_up(bound, 2)}"
        )
        say(f"The last {zeros} of the {len(model.values)} values are zero, {within}.")

    if model.error is not None:
        error = _rounded_up(model.error, 2)
        passes = f"{model.passes} pass{'es' * (model.passes > 1)}"
        say(f"Relative error of the values: at most about {error}, in {passes}")
    elif model.likely_error is not None:
        say(f"Relative error of the values: about {percent(model.likely_error)} (an estimate)")
    else:
        say("Relative error of the values: not known")


def say_rows(model: "Model", skipped: int) -> None:
    say(f"Rows seen: {model.rows_seen:,}")
    if half_life := model.notes.get("half_life"):
        weight = f"{model.weight:,.0f}" if model.weight >= 100 else f"{model.weight:.3g}"
        say(f"Weight held: {weight} rows' worth, at a half-life of {half_life:,.10g} rows")
    if skipped:
        say(f"Rows skipped for a missing value: {skipped:,}")


def note_columns(model: "Model") -> None:
    """Name the columns that a scale leaves out, or else one that outweighs all the others."""
    import numpy as np

    def name(place: int) -> str:
        return (
            repr(model.columns[place]) if model.columns and model.columns[place] else str(place + 1)
        )

    if model.left_out:
        from streamsvd.decomposition.scoring import describe_columns

        log.warning(
            "Warning: the SVD leaves out %s, which had one value when the scale was fixed, and "
            "now varies. To include it, use --scale without --like, and with a new --state if "
            "there is one.",
            describe_columns(model.columns, model.left_out),
        )
    if model.scale is not None:
        constant = np.setdiff1d(
            np.flatnonzero(np.isinf(model.scale)), np.array(model.left_out, int)
        )
        if len(constant):
            names = ", ".join(map(name, constant[:MOST_SHOWN])) + ", ..." * (
                len(constant) > MOST_SHOWN
            )
            log.info(
                "Constant, and so zero after --scale: %s (%s).",
                counted(len(constant), "column"),
                names,
            )
    elif not model.notes.get("sparse") and model.vectors.shape[1] > 1:
        shares = model.shares @ np.square(model.vectors)
        if shares.max() > DOMINANT:
            log.info(
                "Column %s holds %.1f%% of the variance, so component 1 is little else. If the "
                "columns have different units, add --scale.",
                name(int(shares.argmax())),
                100 * shares.max(),
            )


def say_coreset(result: "CoresetResult", refined: bool = False) -> None:
    facts, coreset, model = result.facts, result.coreset, result.model
    say_components(model, result.telling_rows(TOP_ROWS) if model.notes["sparse"] else None)
    if facts["values_of"] == "data":
        say("These singular values are those of all the rows, and not only of the kept ones.")
        say_accuracy(model)
    else:
        say(
            "These singular values are the kept rows' own, and only estimate those of all the rows."
        )
    say_rows(model, facts.get("rows_skipped", 0))
    note_columns(model)

    say(f"Rows kept: {len(coreset):,} ({facts['settings']['method']})")
    if coreset.distortion is not None:
        verdict = "exact" if coreset.exact else "not exact"
        say(f"Distortion: {_rounded_up(coreset.distortion, 3)} ({verdict})")
    _say_missed_variance(facts, len(model.values))
    if coreset.distortion is None:
        _say_papers_error(facts, refined)
    for line in textwrap.wrap(coreset.advice or "", 100):
        say(line)


def _say_missed_variance(facts: dict[str, Any], k: int) -> None:
    if "missed_variance" in facts:
        missed, off = (_rounded(facts[name]) for name in ("missed_variance", "value_error"))
        say(f"The kept rows' own SVD: missed variance {missed}, value error {off}")
    elif (likely := facts.get("likely_missed_variance")) is not None:
        say(f"The kept rows' own SVD: missed variance about {percent(likely)} (an estimate)")
        if likely > LARGE_MISS:
            other = "" if facts["settings"]["method"] == "aimed" else "drop --method, or "
            say(f"To miss less of the top {k} components, {other}start again with a larger --size.")
    else:
        say("The rows' missed variance is not measured. `coreset --measure` does that.")


def _say_papers_error(facts: dict[str, Any], refined: bool) -> None:
    subjects = {"error": "the kept rows'", "refined_error": "the refined"}
    for key in ["error", "refined_error"][: 1 + refined]:
        if facts.get(key) is not None:
            excess = f"{100 * facts[key]:.3g}%" if facts[key] >= 1e-9 else "under 1e-7%"
            say(f"Squared distance of all rows to {subjects[key]} subspace: {excess} over the best")


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value >= 1e-9 else "under 1e-9"


def _rounded_up(value: float, digits: int) -> str:
    return f"{float(Context(prec=digits, rounding=ROUND_UP).create_decimal(value)):.{digits}g}"
