"""NetCDF files and xarray's Zarr stores are decoded as netCDF4 and xarray decode them."""

import re

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr

from matrices.stores.stored import ROWS, opened, read, refusal
from streamsvd import InputError, Model
from streamsvd.matrices.common.packing import Packing

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

STORED = np.arange(-120, 120).reshape(40, 6)
SCALED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)}
# The type and the attributes of a variable.
VARIABLES = {
    "packed": ("i2", SCALED | {"_FillValue": -100}),
    "big-endian": (">i4", {"add_offset": 5.0, "_FillValue": 0}),
    "default fill": ("i2", {"scale_factor": -2.0}),
    "default float fill": ("f4", {}),
    "unsigned": ("i1", SCALED | {"_Unsigned": "true", "_FillValue": -1}),
    "unsigned range": ("i2", {"_Unsigned": "true", "valid_range": np.int16([3, -50])}),
    "missing values": ("f4", {"missing_value": np.float32([7, 50])}),
    "valid range": ("i2", SCALED | {"valid_range": np.int16([-100, 90])}),
    "valid minimum": ("f8", {"valid_min": 0.0}),
    "valid maximum": ("i8", {"valid_max": 0}),
}


def save_variable(dtype, attrs, rows=45, **how):
    """Save `STORED` as the first rows of a variable, and return netCDF4's decoding of it."""
    attrs = dict(attrs)
    how = {"fill_value": attrs.pop("_FillValue", None), **how}
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", rows)
        file.createDimension("site", 6)
        endian = "big" if dtype.startswith(">") else "native"
        variable = file.createVariable("v", dtype, ("time", "site"), endian=endian, **how)
        variable[:40] = STORED.astype(dtype)
        variable.setncatts(attrs)
    with netCDF4.Dataset("a.nc") as file:
        return file["v"][:].astype(float).filled(np.nan)


def unpacked(array):
    packing = Packing.of(array, "v")
    return packing.unpack(array[:]) if packing else array[:]


@pytest.mark.parametrize("case", VARIABLES)
def test_a_variable_is_decoded_as_netcdf4_does(case):
    expected = save_variable(*VARIABLES[case])
    expected[40:] = np.nan  # netCDF4 takes the default fill value for data if it is unsigned.
    with h5py.File("a.nc") as file, xarray.open_dataset("a.nc", decode_cf=False) as undecoded:
        for array in (file["v"], undecoded["v"]):
            np.testing.assert_allclose(unpacked(array), expected, 1e-6)
    complete = expected[~np.isnan(expected).any(axis=1)]
    np.testing.assert_allclose(read("a.nc", skip_missing=True), complete, 1e-6)
    assert re.search(r"the value is missing \(the fill value", refusal("a.nc"))


@pytest.mark.parametrize("case", ["packed", "default fill", "default float fill"])
def test_what_xarray_has_decoded_is_not_decoded_again(case):
    dtype, attrs = VARIABLES[case]
    expected = save_variable(dtype, attrs | {"valid_max": np.array(90, dtype)})
    with xarray.open_dataset("a.nc") as decoded:
        np.testing.assert_allclose(unpacked(decoded["v"]), expected, 1e-6)
        assert Packing.of(decoded["v"] + 1000, "v") is None


@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_zarr_is_decoded_as_xarray_does(version):
    rows = np.where(ROWS > 2, np.nan, ROWS.round(1))
    encodings = {
        "packed": {"dtype": "i2", "scale_factor": 0.1, "add_offset": 3.0, "_FillValue": -999},
        "float": {"dtype": "f4", "_FillValue": 1e20},
        "zero_is_missing": {"dtype": "u2", "scale_factor": 0.1, "add_offset": -9, "_FillValue": 0},
        "plain": {},
    }
    variables = xarray.Dataset(dict.fromkeys(encodings, (("time", "site"), rows)))
    variables["counts"] = (("time", "site"), STORED)
    variables.to_zarr("a.zarr", zarr_format=version, encoding=encodings)
    for key, variable in xarray.open_zarr("a.zarr", chunks=None).items():
        expected = variable.dropna("time").values
        assert len(expected) == 40 if key == "counts" else 30 < len(expected) < 40
        np.testing.assert_allclose(read("a.zarr", array=key, skip_missing=True), expected)


@pytest.mark.filterwarnings("ignore:WARNING. valid_range not used")
def test_a_range_of_floats_for_packed_integers_is_in_unpacked_units():
    save_variable("i2", SCALED | {"valid_range": np.float32([263.15, 283.15])}, 40)
    with h5py.File("a.nc") as file:
        np.testing.assert_array_equal(np.isnan(unpacked(file["v"])), np.abs(STORED) > 100)


def test_what_cannot_be_decoded_is_refused_by_name():
    for dtype, how in {"u1": {}, "f4": {"fill_value": False}}.items():
        save_variable(dtype, {}, chunksizes=(10, 6), **how)
        assert "1 of its 5 chunks were never written" in refusal("a.nc")
    save_variable("u1", {}, 40)
    assert read("a.nc").max() == 255
    for key, value in {"scale_factor": [1, 2], "add_offset": np.nan, "valid_min": "low"}.items():
        array = zarr.create_array({}, data=ROWS, attributes={key: value})
        with pytest.raises(InputError, match=f"v cannot be decoded: its attribute {key} is"):
            Packing.of(array, "v")


def test_a_land_mask_is_empty_columns_and_coordinates_are_not_data(cli):
    grid = (("time", "site"), ROWS)
    sea = np.where(np.arange(6) == 2, np.nan, ROWS)
    variables = xarray.Dataset(
        {"sst": (("time", "site"), sea), "edges": (("time", "side"), ROWS[:, :2])},
        {"depth": grid, "time": ("time", range(40), {"bounds": "edges"}), "site": list("abcdef")},
    )
    variables.to_netcdf("a.nc", encoding={"sst": {"_FillValue": -999.0}})
    arguments = ("svd", "a.nc", "--k", 2, "--out", "m.npz")
    output = cli(*arguments, code=1)
    assert "a.nc: reading sst, 40 × 6 (time × site)." in output
    assert "column 'c': the value is missing (the fill value -999" in output
    cli(*arguments, "--skip-empty-columns")
    expected = np.linalg.svd(np.delete(ROWS, 2, axis=1))[1][:2]
    np.testing.assert_allclose(Model.load("m.npz").values, expected)

    variables.drop_vars("sst").to_netcdf("b.nc")
    assert "no matrix but coordinates" in refusal("b.nc")
    assert opened("b.nc", array="depth").width == 6


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "plain.h5", "plain.zarr"])
def test_the_remedy_for_three_dimensions_works(name):
    cube = np.where(ROWS > 2, np.nan, ROWS.round(2)).reshape(40, 2, 3)
    variables = xarray.Dataset(
        {"sst": (("time", "y", "x"), cube), "mask": (("y", "x"), cube[0])}, {"x": [1, 2, 3]}
    )
    variables["sst"].encoding = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -999}
    if name == "a.nc":
        variables.to_netcdf(name, group="ocean")
    elif name == "a.zarr":
        variables.to_zarr(name)
    elif name == "plain.h5":
        dask.array.to_hdf5(name, "sst", dask.array.from_array(cube))
    else:
        zarr.create_array(name, data=cube, chunks=(7, 1, 2))
    message = refusal(name)
    assert "has 3 dimensions, 40 × 2 × 3" in message
    code = message.splitlines()[1].strip()
    exec(code, {"xarray": xarray, "dask": dask, "h5py": h5py, "zarr": zarr})
    expected = cube.reshape(40, 6)[(ROWS <= 2).all(axis=1)]
    copy = re.search(r"flat\.\w+", code)[0]
    np.testing.assert_allclose(read(copy, skip_missing=True), expected, atol=1e-12)


def test_the_remedy_for_netcdf_3_works():
    xarray.Dataset({"v": (("time", "site"), ROWS)}).to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    exec(refusal("a.nc").partition("Python: ")[2].rstrip("."), {"xarray": xarray, "FILE": "a.nc"})
    np.testing.assert_array_equal(read("new.nc"), ROWS)
