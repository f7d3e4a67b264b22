"""Reads a job file into the jobs that it stands for."""

import glob
import itertools
import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from distpriv.io.decoding import as_utf8
from distpriv.io.storage.remote import is_uri
from distpriv.io.storage.sources import EXAMPLES, read_bytes
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import KEYS, OUTPUT, PATH_KEYS, Job, check_keys

# Every job is built and checked before any work, so a mistyped sweep must not be endless.
MOST_JOBS = 10_000
# A larger file is most likely the data, given by mistake.
MOST_BYTES = 2**20
TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
# These belong to the whole sweep.
UNSWEPT = ("workers", "address", *(name for name, key in KEYS.items() if key.group == OUTPUT))


@dataclass(frozen=True)
class JobGrid:
    """What a job file holds: a job, and the values that a sweep gives to some of its keys."""

    job: Job
    sweep: dict[str, list[Any]]

    def jobs(self) -> list[Job]:
        """Return a job for every combination of the values, the last key changing fastest."""
        rows = itertools.product(*self.sweep.values())
        return [replace(self.job, **dict(zip(self.sweep, row, strict=True))) for row in rows]


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses aliases, and repeated keys, of which YAML would keep the last.

    Values stay text until their key says what they are: to YAML, the column NO would be False,
    the sheet 010 would be 8, and 1:30 would be 90.
    """

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read a node as YAML does, but refuse an alias."""
        if self.check_event(yaml.AliasEvent):
            raise InvalidInput("Aliases (*name) are not supported; write the value out.")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Build a mapping whose keys stay text, and refuse a repeated key."""
        mapping = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in mapping:
                raise InvalidInput(f"Line {key.start_mark.line + 1} repeats the key {key.value!r}.")
            mapping[key.value] = self.construct_object(value, deep=True)
        return mapping


for _kind in ("bool", "int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", lambda _, node: node.value)


def read_job_file(path: Path, **overrides: Any) -> JobGrid:
    """Read a job file, and check every job in it. `overrides` take the place of its keys.

    The file's paths are relative to the file, and those of `overrides` to the working directory.
    """
    data = read_bytes(str(path))
    try:
        if len(data) > MOST_BYTES:
            raise InvalidInput(f"A job file has at most {MOST_BYTES:,} bytes. Is this the data?")
        values = yaml.load(_decoded(data, path.name), _Loader)
        return _grid_of(values, path.parent, overrides)
    except (InvalidInput, yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).replace('"<byte string>", ', "").split())
        raise InvalidInput(f"{path}: {reason}") from None


def _decoded(data: bytes, name: str) -> str:
    """Decode a job file into text that YAML can read."""
    try:
        text = as_utf8(data, name, None).decode()
    except InvalidInput:
        raise InvalidInput("Its encoding is not UTF-8. Save it as UTF-8.") from None
    # Text that was copied from a web page has no-break spaces where YAML needs plain ones.
    return re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+|\xa0(?=:)", lambda x: " " * len(x[0]), text)


def _typed(value: Any, name: str) -> Any:
    """Convert YAML's text to the type that a key takes. A misfit is left for `Job` to refuse."""
    shape = KEYS[name].shape
    if isinstance(value, list):
        return [_typed(item, name) for item in value]
    if isinstance(value, dict):
        return {color: _number(count) for color, count in value.items()}
    if not isinstance(value, str):
        return value
    word = unicodedata.normalize("NFKC", value).strip().lower()
    if isinstance(shape, tuple):
        return word if word in shape else value
    if shape == "SWITCH":
        return TRUTHS.get(word, value)
    return _number(value) if shape in ("N", "NUMBER") or shape.startswith("N|") else value


def _number(value: Any) -> Any:
    """Return the number that a text spells, YAML's .inf included, or else the value as it is."""
    if isinstance(value, str) and re.search(r"\d", value):
        for convert in (int, float):
            with suppress(ValueError):
                return convert(value)
    return math.inf if value == ".inf" else value


def _grid_of(values: Any, home: Path, overrides: dict[str, Any]) -> JobGrid:
    """Turn the parsed YAML of a job file in the folder `home` into its jobs, all checked."""
    values, sweep = _typed_keys(values)
    inputs = sweep.pop("input", None) or values.pop("input", None)
    if not inputs or not (values.get("out") or overrides.get("out")):
        raise InvalidInput(f"The key {'out' if inputs else 'input'} is missing.")
    values, sweep = _with_paths(values, sweep, inputs, home)
    if (count := math.prod(map(len, sweep.values()))) > MOST_JOBS:
        raise InvalidInput(f"The sweep has {count:,} jobs, and the limit is {MOST_JOBS:,}.")
    if overrides.get("overwrite") or overrides.get("resume"):
        # The two exclude each other, so either flag replaces both of the file's keys.
        values |= {"overwrite": False, "resume": False}
    first_choices = {name: choices[0] for name, choices in sweep.items()}
    grid = JobGrid(Job(**values | first_choices | overrides), sweep)
    if any(job.sharded for job in grid.jobs()) and sweep:
        raise InvalidInput("A sweep cannot be sharded, as one such job uses the whole cluster.")
    return grid


def _typed_keys(values: Any) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return the keys outside `sweep` and those within it, each value in its key's type."""
    if not isinstance(values, dict):
        raise InvalidInput("Expected lines of `key: value`, such as `input: points.csv`.")
    check_keys(values, more=("sweep",))
    sweep = _checked_sweep(values.pop("sweep", {}), values)
    values = {name: _typed(value, name) for name, value in values.items()}
    sweep = {name: _typed(choices, name) for name, choices in sweep.items()}
    for name, value in values.items():
        if isinstance(value, list) and KEYS[name].shape != "A,B" and name != "input":
            raise InvalidInput(f"{name} takes one value. To try several, list them under sweep.")
    return values, sweep


def _with_paths(
    values: dict[str, Any], sweep: dict[str, list[Any]], inputs: Any, home: Path
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return both with their paths resolved, and with `inputs`: in the sweep if it is a batch."""
    # The files of a pattern are a batch of jobs, or else the parts of one sharded job.
    is_batch = any(mark in str(inputs) for mark in "*?") and not values.get("sharded")
    if isinstance(inputs, list) or is_batch:
        patterns = inputs if isinstance(inputs, list) else [inputs]
        sweep = {"input": _matching_files(patterns, home), **sweep}
    values = {
        name: _resolved_path(value, name, home) if name in PATH_KEYS else value
        for name, value in (values | {"input": inputs}).items()
        if name not in sweep
    }
    for name in set(PATH_KEYS) & set(sweep) - {"input"}:
        sweep[name] = [_resolved_path(value, name, home) for value in sweep[name]]
    return values, sweep


def _checked_sweep(sweep: Any, values: dict[str, Any]) -> dict[str, list[Any]]:
    """Return `sweep` if it gives lists for keys that may be swept and are not in `values`."""
    if not isinstance(sweep, dict):
        raise InvalidInput("sweep takes lists by key, such as `min_size: [3, 5, 10]`.")
    check_keys(sweep)
    for name, choices in sweep.items():
        if name in UNSWEPT:
            raise InvalidInput(f"{name} is the same for all jobs; move it out of sweep.")
        if name in values:
            raise InvalidInput(f"{name} stands both in sweep and outside it; keep one.")
        if not isinstance(choices, list) or not choices:
            raise InvalidInput(f"In sweep, {name} must be a list of values, not {choices!r}.")
    return sweep


def _resolved_path(value: Any, name: str, home: Path) -> str | None:
    """Return a path as seen from the folder `home`. URIs and examples stay as they are."""
    if value is None:
        return None
    text: str = KEYS[name].checked(value, name)
    return text if is_uri(text) or text in EXAMPLES else str(home / Path(text).expanduser())


def _matching_files(patterns: list[Any], home: Path) -> list[str]:
    """Return the inputs, with each local pattern replaced by the files that match it."""
    found = []
    for pattern in patterns:
        path = str(_resolved_path(pattern or "", "input", home))
        if is_uri(path) or not any(mark in pattern for mark in "*?"):
            found.append(path)
        elif matches := glob.glob(str(Path(pattern).expanduser()), root_dir=home):  # noqa: PTH207
            found += [str(home / match) for match in sorted(matches)]
        else:
            raise InvalidInput(f"No file matches the input {pattern!r}.")
    return found
