"""The reports that commands print about a model, a coreset and their inputs."""

import logging
import math
import textwrap
from collections.abc import Callable, Sequence
from decimal import ROUND_UP, Context
from pathlib import Path
from typing import TYPE_CHECKING

from streamsvd.cli.console import format_count, print_line
from streamsvd.runtime.formatting import format_percent

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.matrices.common.source import Source
    from streamsvd.pipeline.coreset_result import CoresetErrors, CoresetResult
    from streamsvd.runtime.skipped_rows import SkippedRows

log = logging.getLogger(__name__)

WORDS_PER_COMPONENT = 8
ROWS_PER_COMPONENT = 3
# A list of components or of column names is cut off after this many.
MAX_LISTED = 10
# A column with more than this fraction of the variance prompts the advice to standardise.
DOMINANT_VARIANCE = 0.95
# An estimated missed variance above this prompts the advice to keep more rows.
LARGE_MISSED_VARIANCE = 0.1


def print_components(model: "Model", row_names: list[list[str]] | None = None) -> None:
    """Print the singular values. For sparse data, give each component a line with its top words.

    `row_names` has the representative rows of each component, to print below its words.
    """
    if not model.notes.get("sparse"):
        values = " ".join(f"{value:.6g}" for value in model.values[:MAX_LISTED])
        ellipsis = " ..." if len(model.values) > MAX_LISTED else ""
        print_line(f"Singular values: {values}{ellipsis}")
        return
    listed = len(model.values) if row_names else MAX_LISTED
    for index, value in enumerate(model.values[:listed]):
        top_columns = model.top_columns(index, WORDS_PER_COMPONENT) if value else []
        words = " ".join(f"−{word}" if loading < 0 else word for word, loading in top_columns)
        print_line(f"{index + 1:>2}. σ = {value:<8.5g} {words}".rstrip())
        if row_names and value:
            print_line(f"    {'; '.join(row_names[index])}")
    if len(model.values) > listed:
        print_line(f"    ... down to σ = {model.values[-1]:.5g}, at {len(model.values)}")


def print_accuracy(model: "Model") -> None:
    """Print the explained variance, the number of zero values, and the values' relative error."""
    k = len(model.values)
    if not math.isnan(model.total):
        line = f"Variance explained: {model.shares.sum():.2%}"
        if 1 < k <= MAX_LISTED:
            shares = ", ".join(f"{share:.1%}" for share in model.shares)
            line += f" ({shares})"
        print_line(line)
    if zero_count := int((model.values == 0).sum()):
        if math.isnan(model.zero_within):
            certainty = "as far as one pass can tell"
        else:
            certainty = f"to within {_format_bound(model.zero_within, 2)}"
        print_line(f"The last {zero_count} of the {k} values are zero, {certainty}.")

    if model.error is not None:
        passes = f"{model.passes} passes" if model.passes > 1 else f"{model.passes} pass"
        error = f"at most about {_format_bound(model.error, 2)}, in {passes}"
    elif model.likely_error is not None:
        error = f"about {format_percent(model.likely_error)} (an estimate)"
    else:
        error = "not known"
    print_line(f"Relative error of the values: {error}")


def print_row_counts(model: "Model", skipped: "SkippedRows | None" = None) -> None:
    """Print how many rows were read and skipped, and their total weight after any decay."""
    print_line(f"Rows seen: {model.rows_seen:,}")
    if half_life := model.notes.get("half_life"):
        weight = f"{model.weight:,.0f}" if model.weight >= 100 else f"{model.weight:.3g}"
        print_line(f"Weight held: {weight} rows' worth, at a half-life of {half_life:,.10g} rows")
    if skipped is not None:
        print_skipped(skipped)


def print_skipped(skipped: "SkippedRows", show: Callable[[str], object] = print_line) -> None:
    """Print how many rows this run left out, for each cause that it met."""
    if skipped.missing:
        show(f"Rows skipped for a missing value: {skipped.missing:,}")
    if skipped.bad:
        kept = "" if skipped.rejects is None else f" (listed in {skipped.rejects.path})"
        show(f"Bad records skipped: {skipped.bad:,}{kept}")


def print_remarks(sources: Sequence["Source"], show: Callable[[str], object] = print_line) -> None:
    """Print what each source has to report after being read, such as its unknown words."""
    for source in sources:
        for remark in source.remarks():
            show(remark)


def print_written_paths(paths: Sequence[Path | None]) -> None:
    print_line(f"Wrote {', '.join(str(path) for path in paths if path)}.")


def log_column_notices(model: "Model") -> None:
    """Log the columns that scaling has made zero, or an unscaled column that dominates."""
    if model.left_out:
        from streamsvd.decomposition.scoring import describe_columns

        log.warning(
            "Warning: the SVD leaves out %s, which had one value when the scale was fixed, and "
            "now varies. To include it, use --scale without --like, and with a new --state if "
            "there is one.",
            describe_columns(model.columns, model.left_out),
        )
    if model.scale is not None:
        _log_constant_columns(model)
    elif not model.notes.get("sparse") and model.vectors.shape[1] > 1:
        _log_dominant_column(model)


def _log_constant_columns(model: "Model") -> None:
    """Log the columns of a scaled model that never varied. Their scale is infinite."""
    import numpy as np

    assert model.scale is not None
    zeroed = np.flatnonzero(np.isinf(model.scale))
    constant = np.setdiff1d(zeroed, np.array(model.left_out, int))
    if len(constant):
        names = ", ".join(_column_name(model, index) for index in constant[:MAX_LISTED])
        if len(constant) > MAX_LISTED:
            names += ", ..."
        count = format_count(len(constant), "column")
        log.info("Constant, and so zero after --scale: %s (%s).", count, names)


def _log_dominant_column(model: "Model") -> None:
    """Advise `--scale` if one column has nearly all the variance."""
    column_shares = model.shares @ model.vectors**2
    if column_shares.max() > DOMINANT_VARIANCE:
        log.info(
            "Column %s holds %.1f%% of the variance, so component 1 is little else. If the "
            "columns have different units, add --scale.",
            _column_name(model, int(column_shares.argmax())),
            100 * column_shares.max(),
        )


def _column_name(model: "Model", index: int) -> str:
    """Return a column's quoted name, or else its number from 1."""
    if model.columns and model.columns[index]:
        return repr(model.columns[index])
    return str(index + 1)


def print_coreset(
    result: "CoresetResult", show_refined_error: bool = False, skipped: "SkippedRows | None" = None
) -> None:
    """Print the whole report on a coreset: its model, its size, its errors and any advice."""
    coreset, model = result.coreset, result.model
    row_names = result.representative_rows(ROWS_PER_COMPONENT) if model.notes["sparse"] else None
    print_components(model, row_names)
    if result.values_of == "data":
        print_line(
            "These singular values are those of all the rows, and not only of the kept ones."
        )
        print_accuracy(model)
    else:
        print_line(
            "These singular values are the kept rows' own, and only estimate those of all the rows."
        )
    print_row_counts(model, skipped)
    log_column_notices(model)

    print_line(f"Rows kept: {len(coreset):,} ({result.provenance.method})")
    if coreset.distortion is not None:
        verdict = "exact" if coreset.exact else "not exact"
        print_line(f"Distortion: {_format_bound(coreset.distortion, 3)} ({verdict})")
    _print_missed_variance(result)
    if coreset.distortion is None and result.errors is not None:
        _print_subspace_errors(result.errors, show_refined_error)
    for line in textwrap.wrap(coreset.advice or "", 100):
        print_line(line)


def _print_missed_variance(result: "CoresetResult") -> None:
    """Print the coreset's missed variance: the measured one, or else an estimate."""
    estimate = result.coreset.likely_missed_variance
    if result.errors is not None:
        missed = _format_error(result.errors.missed_variance)
        value_error = _format_error(result.errors.value_error)
        print_line(f"The kept rows' own SVD: missed variance {missed}, value error {value_error}")
    elif estimate is not None:
        print_line(
            f"The kept rows' own SVD: missed variance about {format_percent(estimate)} "
            "(an estimate)"
        )
        if estimate > LARGE_MISSED_VARIANCE:
            remedy = "start again with a larger --size"
            if result.provenance.method != "aimed":
                remedy = f"drop --method, or {remedy}"
            print_line(f"To miss less of the top {len(result.model.values)} components, {remedy}.")
    else:
        print_line("The rows' missed variance is not measured. `coreset --measure` does that.")


def _print_subspace_errors(errors: "CoresetErrors", show_refined_error: bool) -> None:
    """Print the paper's measure of error: the excess squared distance of all rows to a subspace."""
    subspaces = {"the kept rows'": errors.error}
    if show_refined_error:
        subspaces["the refined"] = errors.refined_error
    for name, error in subspaces.items():
        if error is not None:
            excess = f"{100 * error:.3g}%" if error >= 1e-9 else "under 1e-7%"
            print_line(f"Squared distance of all rows to {name} subspace: {excess} over the best")


def _format_error(value: float) -> str:
    return f"{value:.3g}" if value >= 1e-9 else "under 1e-9"


def _format_bound(value: float, digits: int) -> str:
    """Format an upper bound to `digits` significant digits, rounding up so that it still holds."""
    rounded = Context(prec=digits, rounding=ROUND_UP).create_decimal(value)
    return f"{float(rounded):.{digits}g}"
