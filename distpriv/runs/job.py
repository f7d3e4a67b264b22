"""A job: every flag and job-file key, each declared once."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from distpriv.model.arguments import (
    amount,
    is_number,
    number_between,
    one_of,
    outlier_amount,
    true_or_false,
    whole_number,
)
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.model.problem import METRICS
from distpriv.objectives import OBJECTIVES
from distpriv.search.settings import EFFORTS, METHODS, Settings

# Groups of keys. A job's data depend on the keys of the first two only.
READING, DATA, CONSTRAINT, SOLVER, OUTPUT = "reading", "data", "constraint", "solver", "output"
# The keys whose values are files or folders.
PATH_KEYS = ("input", "locations", "vertices", "borders", "out")
# The metrics that `scale` does not apply to.
UNSCALED = ("haversine", "precomputed", "gower")
# The keys that may name a column: of the points' table, and of the sites'.
PER_POINT = ("colors", "point_weights", "strata")
PER_SITE = ("min_size", "capacity", "fixed_centers", "opening_cost")
# The limits that count points, with the least value of each. With weights they may be any amount.
FEWEST_POINTS = {"min_size": 1, "capacity": 1, "outliers": 0, "min_per_color": 0}
NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


# The converters of `Key`. Each takes a value and the name of its key, and returns the value as
# `Job` keeps it, or raises InvalidInput.


def _text(value: Any, name: str) -> str:
    """Accept any text but the empty one."""
    if isinstance(value, str) and value:
        return value
    raise InvalidInput(f"{name} must be text, not {value!r}.")


def _whole_from(minimum: int) -> Callable[[Any, str], int]:
    """Return a converter to whole numbers of at least `minimum`."""
    return partial(whole_number, minimum=minimum)


def _real(value: Any, name: str) -> float:
    """Convert a number to a float."""
    if is_number(value):
        return float(value)
    raise InvalidInput(f"{name} must be a number, not {value!r}.")


def _column_names(value: Any, name: str) -> tuple[str, ...]:
    """Convert a list, or names between commas; one with a comma of its own goes in quotes."""
    if isinstance(value, str):
        value = next(csv.reader([value.replace("\n", " ")], skipinitialspace=True), [])
    if isinstance(value, list | tuple) and value and all(type(x) in (str, int) for x in value):
        return tuple(str(item).strip() for item in value)
    raise InvalidInput(f"{name} must be a list of column names, not {value!r}.")


def _radius(value: Any, name: str) -> float | None:
    """Convert a largest distance. Infinity becomes None, which is no limit."""
    return None if value == math.inf else number_between(value, name, 0, math.inf)


def _number_if_numeral(value: Any) -> Any:
    """Return the number that a text spells, or else the value as it is."""
    if not (isinstance(value, str) and NUMERAL.fullmatch(text := value.strip())):
        return value
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def _number(value: Any, name: str) -> Any:
    """Accept any number as it is. `Job` checks its range, which depends on the weights."""
    return value if is_number(value) else _real(value, name)


def _number_or_column(value: Any, name: str) -> Any:
    """Convert a number, or text that spells one; any other text names a column."""
    value = _number_if_numeral(value)
    return _text(value, name) if isinstance(value, str) else _number(value, name)


def _cost_or_column(value: Any, name: str) -> float | str:
    """Convert a cost of at least 0, or the name of a column."""
    value = _number_or_column(value, name)
    return value if isinstance(value, str) else amount(value, name, 0, weighted=True)


def _number_or_counts(value: Any, name: str) -> Any:
    """Convert one number, or a number for each colour as a mapping or as "a=2,b=3"."""
    if isinstance(value := _number_if_numeral(value), str):
        pairs = [pair.rpartition("=") for pair in _column_names(value, name)]
        if not all(color and is_number(_number_if_numeral(count)) for color, _, count in pairs):
            raise InvalidInput(f"{name} must be a number or a list like a=2,b=3, not {value!r}.")
        value = {color.strip(): _number_if_numeral(count) for color, _, count in pairs}
    if isinstance(value, Mapping):
        return {str(color): _number(count, f"{name}[{color}]") for color, count in value.items()}
    return _number(value, name)


def _checked_limit(value: Any, name: str, fewest: int, weighted: bool) -> Any:
    """Check a limit that counts points, or their weight. None and column names pass as they are."""
    if isinstance(value, Mapping):
        return {key: amount(x, f"{name}[{key}]", fewest, weighted) for key, x in value.items()}
    if value is None or isinstance(value, str):
        return value
    if name == "outliers":
        return outlier_amount(value, weighted)
    return amount(value, name, fewest, weighted)


@dataclass(frozen=True)
class Key:
    """How a key is checked, and shown in `--help`. `shape` is a placeholder or the choices."""

    group: str
    shape: str | tuple[str, ...]
    help: str
    convert: Callable[[Any, str], Any] | None = None

    def checked(self, value: Any, name: str) -> Any:
        """Return the value as `Job` keeps it, or raise InvalidInput that mentions `name`."""
        if isinstance(self.shape, tuple):
            return one_of(value, name, self.shape)
        usual = {
            "SWITCH": true_or_false,
            "N": _whole_from(0),
            "NUMBER": _real,
            "A,B": _column_names,
        }
        return (self.convert or usual.get(self.shape, _text))(value, name)


def _key(default: Any, *description: Any) -> Any:
    """Declare a field of `Job`. `description` is the arguments of its `Key`."""
    return field(default=default, metadata={"key": Key(*description)})


@dataclass(frozen=True)
class Job:
    """What to read, what to solve and where to write. Values are checked on construction."""

    input: str = _key(None, DATA, "FILE", "The table, layer or network.")

    min_size: float | str = _key(
        1, CONSTRAINT, "N|COLUMN", "The fewest points in a cluster.", _number_or_column
    )
    max_clusters: int | None = _key(None, CONSTRAINT, "N", "The most clusters.", _whole_from(1))
    min_clusters: int | None = _key(None, CONSTRAINT, "N", "The fewest clusters.", _whole_from(1))
    balance: float | None = _key(
        None, CONSTRAINT, "NUMBER", "Exactly --max-clusters, within this fraction of equal size."
    )
    outliers: float = _key(0, CONSTRAINT, "NUMBER", "How many points may be left out.", _number)
    capacity: float | str | None = _key(
        None, CONSTRAINT, "N|COLUMN", "The most points a centre may serve.", _number_or_column
    )
    point_weights: str | None = _key(
        None, CONSTRAINT, "COLUMN", "Each point's weight. Sizes, outliers and shares count it."
    )
    min_per_color: float | Mapping[str, float] | None = _key(
        None, CONSTRAINT, "N|A=N,B=N", "The fewest of each colour in a cluster.", _number_or_counts
    )
    min_colors: int | None = _key(
        None, CONSTRAINT, "N", "The fewest distinct colours in a cluster.", _whole_from(1)
    )
    fair: bool = _key(False, CONSTRAINT, "SWITCH", "Keep the colour ratios exactly.")
    fair_tolerance: float | None = _key(
        None, CONSTRAINT, "NUMBER", "Keep each colour's share within this fraction of its own."
    )
    strata: tuple[str, ...] | None = _key(
        None, CONSTRAINT, "A,B", "No cluster mixes points that differ in these columns."
    )
    fixed_centers: str | None = _key(
        None, CONSTRAINT, "COLUMN", "Which sites must be open: yes/no, true/false or 1/0."
    )
    max_radius: float | None = _key(
        None, CONSTRAINT, "NUMBER", "The farthest a point may be from its centre.", _radius
    )
    connected: bool = _key(False, CONSTRAINT, "SWITCH", "Keep every cluster in one piece.")
    link_islands: bool = _key(
        False, CONSTRAINT, "SWITCH", "Join each piece of the map to the nearest other piece."
    )
    objective: str = _key("radius", CONSTRAINT, tuple(OBJECTIVES), "What to minimise.")
    opening_cost: float | str | None = _key(
        None, CONSTRAINT, "N|COLUMN", "Adds to the total distance per centre.", _cost_or_column
    )

    columns: tuple[str, ...] | None = _key(
        None, DATA, "A,B", "The columns to cluster by; by default, those of numbers."
    )
    id: str | None = _key(None, DATA, "COLUMN", "The column of names, which the results carry.")
    colors: str | None = _key(None, DATA, "COLUMN", "The column with each point's colour.")
    metric: str | None = _key(
        None, DATA, METRICS, "By default euclidean; for a layer in degrees, haversine."
    )
    scale: str | None = _key(None, DATA, ("none", "zscore", "range"), "How to scale the columns.")
    locations: str | None = _key(None, DATA, "FILE", "A table of the places where centres may go.")
    borders: str | None = _key(
        None, DATA, "FILE", "Which points touch: two columns of ids. By default, from polygons."
    )
    drop_missing: bool = _key(False, DATA, "SWITCH", "Leave out, and count, rows with gaps.")
    categorical: tuple[str, ...] | None = _key(
        None, DATA, "A,B", "Columns that are categories although they hold numbers or dates."
    )
    edges: tuple[str, ...] | None = _key(
        None, DATA, "A,B", "Read the table as a network's edges: columns SOURCE,TARGET[,LENGTH]."
    )
    directed: bool = _key(False, DATA, "SWITCH", "Each of --edges runs one way, to its target.")
    pairs: tuple[str, ...] | None = _key(
        None, DATA, "A,B", "Read the table as costs from points to sites: columns FROM,TO,COST."
    )
    weight: str | None = _key(None, DATA, "ATTRIBUTE", "The lengths of the edges in GraphML.")
    vertices: str | None = _key(None, DATA, "FILE", "A table of the vertices or origins.")
    query: str | None = _key(None, DATA, "CYPHER", "Read this query's result from a database.")

    method: str = _key("auto", SOLVER, METHODS, "The algorithm.")
    effort: str = _key("normal", SOLVER, EFFORTS, "How much work to do.")
    time_limit: float | None = _key(None, SOLVER, "NUMBER", "Stop after this many seconds.")
    probes: int = _key(4, SOLVER, "N", "Thresholds per round.", _whole_from(1))
    workers: int | None = _key(None, SOLVER, "N", "Ray actors; 0 uses threads in this process.")
    address: str | None = _key(None, SOLVER, "HOST:PORT", "A running Ray cluster, or auto.")
    seed: int = _key(0, SOLVER, "N", "Fixes every random choice.")
    sharded: bool = _key(False, READING, "SWITCH", "Leave the rows in shards, on the workers.")

    encoding: str | None = _key(None, READING, "NAME", "The text encoding, such as cp1250.")
    delimiter: str | None = _key(None, READING, "CHARACTER", "What separates cells; tab for a tab.")
    decimal: str | None = _key(None, READING, (".", ","), "The decimal mark.")
    date_format: str | None = _key(None, READING, "FORMAT", "How dates read, such as %d/%m/%Y.")
    header: bool | None = _key(None, READING, "SWITCH", "Whether the first row names the columns.")
    skip_rows: int | None = _key(None, READING, "N", "Lines above the table.")
    sheet: str | None = _key(None, READING, "NAME", "The sheet of a workbook.")

    out: str | None = _key(None, OUTPUT, "DIR", "The run directory to write.")
    overwrite: bool = _key(False, OUTPUT, "SWITCH", "Replace earlier results.")
    resume: bool = _key(False, OUTPUT, "SWITCH", "Continue from what was saved.")

    def __post_init__(self) -> None:
        """Check each key, keep it in its checked form, and refuse keys that conflict."""
        for declared in fields(self):
            name, value = declared.name, getattr(self, declared.name)
            if value is not None or declared.default is not None or name == "input":
                object.__setattr__(self, name, KEYS[name].checked(value, name))
        for name, fewest in FEWEST_POINTS.items():
            limit = _checked_limit(
                getattr(self, name), name, fewest, self.point_weights is not None
            )
            object.__setattr__(self, name, limit)
        self.settings()  # checks the solver's keys
        if self.scale not in (None, "none") and self.metric in UNSCALED:
            raise InvalidInput(
                f"scale={self.scale} does not apply to metric {self.metric}; leave it out."
            )
        if self.resume and self.out is None:
            raise InvalidInput("resume needs out: the run directory to continue.")
        if self.resume and self.overwrite:
            raise InvalidInput("resume continues a run and overwrite discards it; give one.")

    @property
    def is_network(self) -> bool:
        """Whether the input is a list of edges or a GraphML file."""
        return self.edges is not None or self.input.lower().endswith((".graphml", ".graphml.gz"))

    def settings(self) -> Settings:
        """Return the keys that steer the search."""
        return Settings(**self.values(SOLVER))

    def named_by(self, keys: Iterable[str] = PER_POINT + PER_SITE) -> dict[str, str]:
        """Return the column's name for each of these keys whose value names a column.

        The further columns of a list go by keys such as "strata 1", which `key_of` reads.
        """
        named: dict[str, str] = {}
        for key in keys:
            if isinstance(value := getattr(self, key), str | tuple):
                names = (value,) if isinstance(value, str) else value
                named |= {f"{key} {at}" if at else key: name for at, name in enumerate(names)}
        return named

    def values(self, *groups: str) -> dict[str, Any]:
        """Return the value of every key in these groups."""
        return {name: getattr(self, name) for name, key in KEYS.items() if key.group in groups}


KEYS: dict[str, Key] = {declared.name: declared.metadata["key"] for declared in fields(Job)}


def key_of(use: str) -> str:
    """Return the job's key behind a key of `Job.named_by`."""
    return use.partition(" ")[0]


def check_keys(names: Any, more: tuple[str, ...] = ()) -> None:
    """Refuse a name that is neither a key nor in `more`, and suggest the closest one."""
    for name in names:
        if name not in KEYS and name not in more:
            hint = suggestion(str(name).replace("-", "_"), [*KEYS, *more])
            raise InvalidInput(f"Unknown key {name!r}.{hint}")
