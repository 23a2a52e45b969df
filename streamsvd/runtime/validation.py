"""Validate the scalar arguments of functions and commands."""

from numbers import Integral

from streamsvd.runtime.errors import SettingError


def require_integer(name: str, value: object, least: int = 1) -> int:
    """Return the setting `name` as an int, or raise unless it is an integer of at least `least`.

    NumPy's integers are accepted. Booleans and floats are not.
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def require_one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise unless the value of the setting `name` is one of `choices`."""
    if value not in choices:
        raise SettingError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
