"""Read and validate the TOML config files that tell `streamsvd reproduce` what to run."""

import re
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from streamsvd.experiment.settings import DEFAULT_METHODS, ExperimentSettings, require_k_below_d
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.formatting import suggest_name
from streamsvd.runtime.validation import require_integer

_PACKAGE = Path(__file__).parent.parent
# The folder of the built-in configs. It is inside the package in a wheel, and beside the package
# in a source checkout.
BUILT_IN_CONFIGS = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
)


@dataclass(frozen=True)
class ReproduceConfig:
    """The content of one config file. Each field is a TOML key of the same name.

    `settings` lists experiments, `sparse_ranks` turns on `SparseStudy`, and `original_settings`
    turns on `OriginalColumnsStudy`. A file must have at least one of the three.
    """

    settings: tuple[tuple[int, int], ...] = ()  # a pair (k, d) for each experiment
    leaf_factor: int = 1  # the leaf size m, as a multiple of d
    methods: tuple[str, ...] = DEFAULT_METHODS
    repeats: int = 10
    seed: int = 0
    max_rows: int | None = None
    size_factors: tuple[int, ...] = ()  # further leaf sizes, as multiples of d
    sparse_ranks: tuple[int, ...] = ()  # the values of k in the sparse study
    sparse_size_factors: tuple[int, ...] = (5, 10, 20, 40)  # its sizes, as multiples of k
    folder: str = ""  # a subfolder of the results folder
    equal_size: bool = False  # whether every method returns at most about m rows
    original_settings: tuple[tuple[int, int], ...] = ()  # pairs (k, d) for `OriginalColumnsStudy`
    weightings: tuple[str, ...] = ("counts",)  # the term weightings of both studies

    def experiments(self) -> list[ExperimentSettings]:
        """Return the settings of the experiment for each pair (k, d) in `settings`."""
        return [
            ExperimentSettings(
                k=k,
                d=d,
                leaf_size=self.leaf_factor * d,
                methods=self.methods,
                repeats=self.repeats,
                seed=self.seed,
                max_rows=self.max_rows,
                size_factors=self.size_factors,
                equal_size=self.equal_size,
            )
            for k, d in self.settings
        ]


def read_config(name: str) -> ReproduceConfig:
    """Read the config file at the path `name`, or else the built-in config with that name."""
    path = _find_config(name)
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct the file.") from error
    values: dict[str, Any] = {}
    for key, value in content.items():
        try:
            values[key] = _validate_value(key, value)
        except SettingError as error:
            raise InputError(f"{path}, line {_line_of_key(key, text)}: {error}") from error
    config = ReproduceConfig(**values)
    if not (config.settings or config.sparse_ranks or config.original_settings):
        raise InputError(f"{path} lists nothing to run. Add a line such as: settings = [[7, 8]]")
    return config


def _find_config(name: str) -> Path:
    """Return the path of a config. A built-in one may be named "paper" or "configs/paper.toml"."""
    path = Path(name)
    if path.is_file():
        return path
    built_in = {file.stem: file for file in sorted(BUILT_IN_CONFIGS.glob("*.toml"))}
    if name.removeprefix("configs/").removesuffix(".toml") not in built_in:
        raise InputError(
            f"{name} is neither a file nor a built-in config. {suggest_name(name, built_in)}"
        )
    return built_in[path.stem]


def _line_of_key(key: str, text: str) -> int:
    """Return the number of the first line of TOML that starts with `key`, or 1 if none does."""
    match = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}\b", text)
    if match is None:
        return 1
    return text.count("\n", 0, match.start()) + 1


def _validate_value(key: str, value: object) -> object:
    """Check the TOML value of one key, and return it as the field of `ReproduceConfig` stores it.

    A list becomes a tuple without duplicates. It may be empty only if the field's default is.
    """
    defaults = {field.name: field.default for field in fields(ReproduceConfig)}
    if key not in defaults:
        raise SettingError(f"there is no key {key!r}. {suggest_name(key, list(defaults))}")
    if key == "folder":
        if not isinstance(value, str) or not re.fullmatch(r"(\w[\w .-]*)?", value):
            raise SettingError(f'folder must be a plain name, such as "trial-2", not {value!r}.')
        return value
    if key == "equal_size":
        if not isinstance(value, bool):
            raise SettingError(f"equal_size must be true or false, not {value!r}.")
        return value
    if not isinstance(defaults[key], tuple):
        return require_integer(key, value, least=0 if key == "seed" else 1)
    may_be_empty = defaults[key] == ()
    if not isinstance(value, list) or not (value or may_be_empty):
        raise SettingError(f"{key} must be a list in square brackets, with at least one item.")
    return tuple(dict.fromkeys(_validate_item(key, item) for item in value))


def _validate_item(key: str, item: object) -> object:
    """Check one item in the list of `key`, and return it. A pair [k, d] becomes a tuple."""
    if key == "methods":
        if not isinstance(item, str):
            raise SettingError(f"methods must be names in quotes, not {item!r}.")
        return item
    if key == "weightings":
        if item not in ("counts", "log", "tfidf"):
            raise SettingError(f'weightings must be "counts", "log" or "tfidf", not {item!r}.')
        return item
    if key not in ("settings", "original_settings"):
        return require_integer(f"each of {key}", item)
    if not isinstance(item, list) or len(item) != 2:
        raise SettingError(f"{key} must be pairs [k, d], as in [[3, 4], [7, 8]].")
    k, d = require_integer("k", item[0]), require_integer("d", item[1])
    require_k_below_d(k, d)
    return k, d
