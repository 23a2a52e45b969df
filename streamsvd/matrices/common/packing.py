"""Decode an array's stored values as the CF conventions say: unpack them, and mask fill values.

NetCDF files, and the Zarr stores that xarray writes, may *pack* real numbers into small integers,
and mark a missing value with a *fill value*. The attributes that say so are `scale_factor`,
`add_offset`, `_Unsigned`, `_FillValue`, `missing_value`, `valid_range`, `valid_min` and
`valid_max`.

HDF5 and Zarr also have a fill value of their own, which is what a region that was never written
reads as. It counts as missing too, unless it is 0: that is the default, and Zarr does not store a
chunk whose data is all zeros.

The arrays of h5py, h5netcdf, Zarr and xarray are told apart by their attributes, so none of those
libraries is imported.
"""

import base64
import math
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamsvd.runtime.errors import InputError

# What NetCDF puts in the unwritten parts of a variable that has no `_FillValue`, by type. The two
# one-byte types are left out, because every one of their few values is commonly data.
_NETCDF_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_NETCDF_DEFAULT_BYTE_FILLS = {"i1": -127, "u1": 255}
# xarray removes these attributes when it decodes a variable.
_ENCODING_ATTRIBUTES = ("scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value")
_UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Packing:
    """The rules that turn an array's stored values into data.

    Attributes
    ----------
    stored_dtype : dtype
        The type of the stored values, with the sign that `_Unsigned` gives it.
    scale, offset : float
        A value is its stored value times `scale`, plus `offset`.
    fill_values : tuple of int or float
        The stored values that mean that a value is missing. NaN always does, and is not listed.
    valid_range : tuple of int or float
        The least and the greatest stored value that is not missing.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsvd.matrices.common.packing import Packing
    >>> packing = Packing(np.dtype("int16"), scale=0.5, offset=10.0, fill_values=(-999,))
    >>> packing.unpack(np.array([4, -999], "int16")).tolist()
    [12.0, nan]
    """

    stored_dtype: np.dtype[np.generic]
    scale: float = 1.0
    offset: float = 0.0
    fill_values: tuple[float, ...] = ()
    valid_range: tuple[float, float] = _UNBOUNDED

    @classmethod
    def of(cls, array: object, name: str) -> Self | None:
        """Return how to decode an array's values, or None if they are data as they stand.

        Raise an `InputError` that calls the array `name` if one of its attributes is not valid.
        """
        attrs = getattr(array, "attrs", None)
        dtype = getattr(array, "dtype", None)
        if not isinstance(attrs, Mapping) or not isinstance(dtype, np.dtype):
            return None
        if dtype.kind not in "iuf":
            return None
        dtype = dtype.newbyteorder("=")
        attributes = _Attributes(attrs, name)
        stored_dtype = _apply_unsigned(dtype, attrs)
        scale = attributes.finite_number("scale_factor", 1.0)
        offset = attributes.finite_number("add_offset", 0.0)

        fills = [*attributes.numbers("_FillValue"), *attributes.numbers("missing_value")]
        if _is_xarray(array) and not any(key in attrs for key in _ENCODING_ATTRIBUTES):
            # xarray has decoded it, but ignores NetCDF's default fill value and the valid range.
            encoding = getattr(array, "encoding", {})
            fills += _decoded_default_fill(encoding, dtype)
            valid_range = _decoded_valid_range(attributes, encoding)
        else:
            fills += _implicit_fills(array, attrs, dtype)
            valid_range = _valid_range(attributes, dtype, stored_dtype, scale, offset)
        fill_values = _representable(fills, dtype, stored_dtype)
        packing = cls(stored_dtype, scale, offset, fill_values, valid_range)
        return None if packing == cls(dtype) else packing

    @property
    def is_scaled(self) -> bool:
        """Whether there is a scale or an offset to apply."""
        return self.scale != 1 or self.offset != 0

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type that `unpack` returns: float32 if that is exact, and otherwise float64."""
        is_exact = not self.is_scaled and np.can_cast(self.stored_dtype, np.float32)
        return np.dtype(np.float32 if is_exact else np.float64)

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """Return stored values as a new array of data, with NaN for each missing value."""
        stored = np.asarray(values).astype(self.stored_dtype, copy=False)
        data = stored.astype(self.dtype)
        if self.is_scaled:
            data *= self.scale
            data += self.offset
        for fill_value in self.fill_values:
            data[stored == fill_value] = np.nan
        if self.valid_range != _UNBOUNDED:
            least, greatest = self.valid_range
            data[(stored < least) | (stored > greatest)] = np.nan
        return data

    def describe_missing(self) -> str:
        """Return what is stored for a missing value, such as "the fill value -999 or NaN"."""
        forms = [f"the fill value {_format(value)}" for value in self.fill_values]
        least, greatest = self.valid_range
        if least > -math.inf:
            forms.append(f"below the valid minimum {_format(least)}")
        if greatest < math.inf:
            forms.append(f"above the valid maximum {_format(greatest)}")
        if self.stored_dtype.kind == "f" or not forms:
            forms.append("NaN")
        return " or ".join(forms)


def is_netcdf(array: object) -> bool:
    """Return whether an array of h5py or h5netcdf is a variable of a NetCDF file."""
    if hasattr(array, "dimensions"):  # This is h5netcdf's name for them.
        return True
    attrs = getattr(array, "attrs", {})
    file_attrs = getattr(getattr(array, "file", None), "attrs", {})
    if "_Netcdf4Coordinates" in attrs or "_NCProperties" in file_attrs:
        return True
    # An older file has neither mark, but its variables have dimensions and NetCDF's fill values.
    if "DIMENSION_LIST" not in attrs:
        return False
    defaults = _NETCDF_DEFAULT_FILLS | _NETCDF_DEFAULT_BYTE_FILLS
    fill = np.asarray(getattr(array, "fillvalue", 0))
    return "_FillValue" in attrs or fill.item() == defaults.get(fill.dtype.str[1:])


@dataclass(frozen=True)
class _Attributes:
    """An array's attributes, read as numbers. `name` is what messages call the array."""

    attrs: Mapping[str, object]
    name: str

    def numbers(self, key: str, count: int | None = None) -> list[float]:
        """Return an attribute's numbers, or [] if it is absent. Integers stay exact integers."""
        if self.attrs.get(key) is None:
            return []
        try:
            numbers = [_as_number(item) for item in np.ravel(np.asarray(self.attrs[key])).tolist()]
        except (TypeError, ValueError, struct.error) as error:
            raise self._error(key, "a number") from error
        if count not in (None, len(numbers)):
            raise self._error(key, "one number" if count == 1 else f"{count} numbers")
        return numbers

    def finite_number(self, key: str, default: float) -> float:
        """Return an attribute that must be one finite number, or `default` if it is absent."""
        (number,) = self.numbers(key, 1) or [default]
        if not math.isfinite(number):
            raise self._error(key, "finite")
        return float(number)

    def _error(self, key: str, expected: str) -> InputError:
        return InputError(
            f"{self.name} cannot be decoded: its attribute {key} is {self.attrs[key]!s:.60}, and "
            f"must be {expected}. Correct the attribute, or remove it."
        )


def _as_number(item: object) -> float:
    """Return an item of an attribute as a number. Some programs write numbers as text."""
    if isinstance(item, int | float):
        return item
    if not isinstance(item, str | bytes):
        raise TypeError(f"{item!r} is not a number")
    with suppress(ValueError):
        return int(item)
    with suppress(ValueError):
        return float(item)
    # In Zarr 3, xarray writes a floating-point `_FillValue` as the base64 of a float64.
    return float(struct.unpack("<d", base64.b64decode(item, validate=True))[0])


def _format(number: float) -> str:
    return str(number) if isinstance(number, int) else f"{number:g}"


def _apply_unsigned(dtype: np.dtype[np.generic], attrs: Mapping[str, object]) -> np.dtype:
    """Return an integer type with the sign that the attribute `_Unsigned` states, if it does."""
    if dtype.kind == "f" or "_Unsigned" not in attrs:
        return dtype
    flags = np.ravel(np.asarray(attrs["_Unsigned"])).astype(str)
    kind = {"true": "u", "false": "i"}.get("".join(flags).lower(), dtype.kind)
    return np.dtype(f"{kind}{dtype.itemsize}")


def _is_xarray(array: object) -> bool:
    return isinstance(getattr(array, "encoding", None), Mapping)


def _default_fill(dtype: np.dtype[np.generic]) -> list[float]:
    """Return NetCDF's default fill value for a type, in a list that is empty if it has none."""
    code = dtype.str[1:]
    return [_NETCDF_DEFAULT_FILLS[code]] if code in _NETCDF_DEFAULT_FILLS else []


def _implicit_fills(
    array: object, attrs: Mapping[str, object], dtype: np.dtype[np.generic]
) -> list[float]:
    """Return the fill value that an array has from its format, rather than from an attribute."""
    # The default of a float is never data, and it remains when xarray adds a `_FillValue` of NaN.
    default = _default_fill(dtype) if dtype.kind == "f" or "_FillValue" not in attrs else []
    if _is_xarray(array):
        return default if "source" in getattr(array, "encoding", {}) else []
    if is_netcdf(array):
        return default
    fill = getattr(array, "fillvalue", getattr(array, "fill_value", None))  # h5py's, or Zarr's
    if fill is None:
        return []
    # In Zarr 2, xarray keeps `_FillValue` here and not in an attribute, so even 0 means missing.
    is_version_2 = getattr(getattr(array, "metadata", None), "zarr_format", 2) == 2
    is_declared = hasattr(array, "fill_value") and is_version_2 and "_ARRAY_DIMENSIONS" in attrs
    return [np.asarray(fill).item()] if is_declared or fill != 0 else []


def _decoded_default_fill(
    encoding: Mapping[str, object], dtype: np.dtype[np.generic]
) -> list[float]:
    """Return what NetCDF's default fill value became when xarray decoded it as if it were data."""
    on_disk = encoding.get("dtype")
    if "source" not in encoding or not isinstance(on_disk, np.dtype):
        return []
    if on_disk.kind != "f" and encoding.get("_FillValue") is not None:
        return []
    fills = np.array(_default_fill(on_disk), on_disk).astype(_apply_unsigned(on_disk, encoding))
    decoded = fills.astype(dtype)
    if dtype.kind == "f":  # These are xarray's own steps, so that the rounding is the same.
        decoded *= np.asarray(encoding.get("scale_factor", 1))
        decoded += np.asarray(encoding.get("add_offset", 0))
    return list(decoded.tolist())


def _decoded_valid_range(
    attributes: _Attributes, encoding: Mapping[str, object]
) -> tuple[float, float]:
    """Return the valid range of a variable that xarray has decoded, in the units of its values.

    Arithmetic on a variable may keep its attributes, which no longer apply, but drops `encoding`.
    """
    on_disk = encoding.get("dtype")
    if not isinstance(on_disk, np.dtype) or on_disk.kind not in "iuf":
        return _UNBOUNDED
    encoded = _Attributes(encoding, attributes.name)
    scale = encoded.finite_number("scale_factor", 1.0)
    offset = encoded.finite_number("add_offset", 0.0)
    stored_dtype = _apply_unsigned(on_disk, encoding)
    least, greatest = _valid_range(attributes, on_disk, stored_dtype, scale, offset)
    margin = 0 if on_disk.kind == "f" else 0.5  # Half a step allows for xarray's rounding.
    ends = ((least - margin) * scale + offset, (greatest + margin) * scale + offset)
    return min(ends), max(ends)


def _as_stored(
    number: float, dtype: np.dtype[np.generic], stored_dtype: np.dtype[np.generic]
) -> float:
    """Return an attribute's number as the array would store it, if its type can hold the number.

    A float is rounded to the array's precision, and an integer takes the sign of `stored_dtype`.
    """
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(np.array(number).astype(dtype))
    return (
        int(np.array(int(number), dtype).astype(stored_dtype)) if _fits(number, dtype) else number
    )


def _fits(number: float, dtype: np.dtype[np.generic]) -> bool:
    """Return whether an integer type can hold a number exactly."""
    limits = np.iinfo(dtype.name)
    return limits.min <= number <= limits.max and number == int(number)


def _representable(
    fills: list[float], dtype: np.dtype[np.generic], stored_dtype: np.dtype[np.generic]
) -> tuple[float, ...]:
    """Return the distinct fill values as they are stored, without those that nothing can equal."""
    stored = [_as_stored(fill, dtype, stored_dtype) for fill in fills if not math.isnan(fill)]
    if dtype.kind != "f":
        stored = [int(fill) for fill in stored if _fits(fill, stored_dtype)]
    return tuple(dict.fromkeys(stored))


def _valid_range(
    attributes: _Attributes,
    dtype: np.dtype[np.generic],
    stored_dtype: np.dtype[np.generic],
    scale: float,
    offset: float,
) -> tuple[float, float]:
    """Return the least and the greatest valid stored value.

    The conventions give the range in stored values. Many files give that of packed integers in
    unpacked values instead, which shows in its being floating-point.
    """
    bounds = attributes.numbers("valid_range", 2) or [
        *(attributes.numbers("valid_min", 1) or [-math.inf]),
        *(attributes.numbers("valid_max", 1) or [math.inf]),
    ]
    is_packed = dtype.kind != "f" and scale != 0 and (scale != 1 or offset != 0)
    if is_packed and all(isinstance(bound, float) for bound in bounds):
        least, greatest = sorted(float(np.rint((bound - offset) / scale)) for bound in bounds)
    else:
        least, greatest = (_as_stored(bound, dtype, stored_dtype) for bound in bounds)
    return least, greatest
