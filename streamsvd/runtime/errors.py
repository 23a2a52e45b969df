"""The exceptions and warnings that the package raises."""


class InputError(ValueError):
    """The error raised for data, a file or a setting that streamsvd cannot use.

    The message says where the problem is, what caused it and how to fix it. This is a subclass of
    `ValueError`. A stream whose update raises it is left as it was, so you can catch the error,
    skip the bad rows and continue.

    See Also
    --------
    AccuracyWarning : The warning for a result that is less accurate than requested.

    Examples
    --------
    >>> from streamsvd import InputError, StreamingSVD
    >>> stream = StreamingSVD(2, 1)
    >>> stream.update([[1.0, 2.0], [3.0, 5.0]])
    >>> try:
    ...     stream.update([[4.0, float("nan")]])
    ... except InputError:
    ...     print("skipped a batch")
    skipped a batch
    >>> stream.rows_seen
    2
    """

    __module__ = "streamsvd"


class SettingError(InputError):
    """A setting that is invalid whatever the data. The command line reports it as a usage error."""


class TooFewRows(InputError):
    """There are too few rows for a result so far. The same call may succeed after more rows."""


class DamagedInput(InputError):
    """The input is truncated or cannot be decoded. The data yielded before the error is valid."""


class AccuracyWarning(RuntimeWarning):
    """The warning for a result that is, or may be, less accurate than requested.

    The result is still returned, and the error that it reports for itself remains valid. This is a
    subclass of `RuntimeWarning`.

    See Also
    --------
    InputError : The error for input that cannot be used at all.

    Notes
    -----
    The warning is issued in these cases:

    - `truncated_svd` or `StreamingPCA.fit` cannot show that the tolerance is met.
    - The calibration of a coreset (the fit of its weights to the data's Gram matrix) is not exact,
      or the data is too ill-conditioned for it.
    - `StreamingPCA.partial_fit` with `center=False` may have lost components of wide or sparse
      rows, because their mean is far larger than their spread.

    Examples
    --------
    Turn the warning into an exception, so that an inaccurate result cannot go unnoticed. Here
    the tolerance is met, and nothing is raised.

    >>> import warnings
    >>> import numpy as np
    >>> from streamsvd import AccuracyWarning, truncated_svd
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AccuracyWarning)
    ...     model = truncated_svd(np.diag([3.0, 2.0, 1.0]), 2)
    >>> model.values.round(6).tolist()
    [3.0, 2.0]
    """

    __module__ = "streamsvd"


class OutOfRange(ArithmeticError):
    """A block of rows holds NaN, infinity, or a value whose square could overflow."""
