"""The TOML files that say what `reproduce` runs."""

import re
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from streamsvd.experiment.settings import DEFAULT_METHODS, Experiment
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.formatting import suggestion
from streamsvd.runtime.validation import whole_number

_PACKAGE = Path(__file__).parent.parent
# In a checkout the files are beside the package. A wheel carries them inside it.
BUILT_IN = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


@dataclass(frozen=True)
class Config:
    settings: tuple[tuple[int, int], ...] = ()
    leaf_factor: int = 1
    methods: tuple[str, ...] = DEFAULT_METHODS
    repeats: int = 10
    seed: int = 0
    max_rows: int | None = None
    size_factors: tuple[int, ...] = ()
    sparse_ranks: tuple[int, ...] = ()
    sparse_size_factors: tuple[int, ...] = (5, 10, 20, 40)
    folder: str = ""
    equal_size: bool = False
    original_settings: tuple[tuple[int, int], ...] = ()
    weightings: tuple[str, ...] = ("counts",)

    def experiments(self) -> list[Experiment]:
        shared = (self.methods, self.repeats, self.seed, self.max_rows, self.size_factors)
        return [
            Experiment(k, d, self.leaf_factor * d, *shared, self.equal_size)
            for k, d in self.settings
        ]


def read_config(name: str) -> Config:
    """Read a file, or else the built-in config of that name."""
    path, built_in = Path(name), {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}
    if not path.is_file():
        if name.removeprefix("configs/").removesuffix(".toml") not in built_in:
            raise InputError(
                f"{name} is neither a file nor a built-in config. {suggestion(name, built_in)}"
            )
        path = built_in[path.stem]
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it there.") from error
    values = {}
    for key, value in content.items():
        try:
            values[key] = _checked(key, value)
        except SettingError as error:
            start = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}\b", text)
            line = text.count("\n", 0, start.start() if start else 0) + 1
            raise InputError(f"{path}, line {line}: {error}") from error
    config = Config(**values)
    if not (config.settings or config.sparse_ranks or config.original_settings):
        raise InputError(f"{path} lists nothing to run. Add a line such as: settings = [[7, 8]]")
    return config


def _checked(key: str, value: Any) -> Any:
    known = [field.name for field in fields(Config)]
    if key not in known:
        raise SettingError(f"there is no key {key!r}. {suggestion(key, known)}")
    if key == "folder":
        if not isinstance(value, str) or not re.fullmatch(r"(\w[\w .-]*)?", value):
            raise SettingError(f'folder must be a plain name, such as "trial-2", not {value!r}.')
        return value
    if key == "equal_size":
        if not isinstance(value, bool):
            raise SettingError(f"equal_size must be true or false, not {value!r}.")
        return value
    if not isinstance(getattr(Config, key), tuple):
        return whole_number(key, value, least=int(key != "seed"))
    if not isinstance(value, list) or (not value and getattr(Config, key)):
        raise SettingError(f"{key} must be a list in square brackets, with something in it.")
    return tuple(dict.fromkeys(_checked_item(key, item) for item in value))


def _checked_item(key: str, item: Any) -> Any:
    if key == "methods":
        if not isinstance(item, str):
            raise SettingError(f"methods must be names in quotes, not {item!r}.")
        return item
    if key == "weightings":
        if item not in ("counts", "log", "tfidf"):
            raise SettingError(f'weightings must be "counts", "log" or "tfidf", not {item!r}.')
        return item
    if not key.endswith("settings"):
        return whole_number(f"each of {key}", item)
    if not isinstance(item, list) or len(item) != 2:
        raise SettingError("settings must be pairs [k, d], as in [[3, 4], [7, 8]].")
    Experiment(item[0], item[1], leaf_size=1)
    return tuple(item)
