"""The exceptions and warnings that the package raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""

    __module__ = "streamsvd"


class SettingError(InputError):
    """A setting that is wrong whatever the data. The command line treats it as bad usage."""


class TooFewRows(InputError):
    """The rows so far give no answer, and later ones may."""


class DamagedInput(InputError):
    """The bytes ended early or could not be decoded. All that was yielded before is sound."""


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than was asked for. What it reports of its error holds."""

    __module__ = "streamsvd"


class OutOfRange(ArithmeticError):
    """A block holds NaN, infinity, or a value whose square could overflow."""
