"""Values that can be read, but may not mean what they say."""

import re
from collections.abc import Sequence

import numpy as np

from distpriv.model.arrays import Floats

_NINES = [10**digits - 1 for digits in range(2, 10)]
# What surveys use for "no answer": 97, 98, 99, 997 and so on, and their negatives.
HIGH_CODES = frozenset([*_NINES, *(x - 1 for x in _NINES), *(x - 2 for x in _NINES), 888, 8888])
LOW_CODES = frozenset([-7, -8, -9, -77, -88, *(-code for code in HIGH_CODES)])
# A missing code is over so many times any real value: an age of 99 is an age, but 99 children are
# not.
CODE_DISTANCE_FACTOR = 3
DATE_NAME = re.compile(r"(?<![a-z])(date|dob|born|birth ?da(te|y))(?![a-z])|datum", re.IGNORECASE)
# A spreadsheet's day numbers from 1908 to 2100. A smaller number may be a year.
DAY_COUNTS = (3000, 73_050)
ID_WORD = re.compile(
    r"id|[fgopu]id|(geo|object|osm|row|uu|gu)id|fips|key|code|zip|postcode|index|idx|nr|no|serial"
)
# The last word of the name of a column whose numbers name categories.
CATEGORY_WORD = re.compile(
    r"sex|gender|race|ethnicity|religion|nationality|marital|status|occupation|industry|diagnosis"
    r"|zip|zipcode|postcode|postal|plz|fips|country|state|county|region|district|tract|ward"
    r"|municipality|icd|isco|nace|naics|type|category|code|id"
)
# Among few categories, surveys keep the last digits for "no answer", and -1 as well.
SHORT_CODES = (7, 8, 9)
# Fewer rows may well have no other quantities than 1 and 2.
FEWEST_FOR_TWO_CODES = 6


def words_in(name: str) -> list[str]:
    """Return the words of a name such as cell_id, GEOID10 or OriginID, in small letters."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_id_name(name: str) -> bool:
    """Whether a column's name suggests ids, as cell_id and zip do."""
    words = words_in(name)
    return bool(words and (ID_WORD.fullmatch(words[-1]) or words[0] == "id"))


def likely_ids(name: str, values: Floats) -> bool:
    """Whether whole numbers are named like ids and hardly repeat, or count the rows."""
    # The first rows rule out most columns, without a pass over all.
    if len(values) < 3 or (values[:100] % 1 > 0).any():
        return False
    if is_id_name(name):
        return not (values % 1 > 0).any() and 2 * len(np.unique(values)) > len(values)
    return name.lower() not in ("x", "y") and len(values) > 5 and bool((np.diff(values) == 1).all())


def likely_day_counts(name: str, values: Floats) -> bool:
    """Whether a column that is named like a date has a spreadsheet's days since 1900."""
    first, last = DAY_COUNTS
    return bool(
        DATE_NAME.search(name) and first < np.fmin.reduce(values) <= np.fmax.reduce(values) < last
    )


def likely_missing_codes(values: Floats) -> list[int]:
    """Return the values that surveys use for "no answer", if they lie far from all the others."""
    if np.fmax.reduce(values) not in HIGH_CODES and np.fmin.reduce(values) not in LOW_CODES:
        return []
    distinct = np.unique(values[~np.isnan(values)])
    coded = np.isin(distinct, [*HIGH_CODES, *LOW_CODES])
    others = distinct[~coded]
    if len(others) < 2:
        return []
    top, bottom = np.abs(others).max(), others[0]
    apart = np.abs(distinct) > CODE_DISTANCE_FACTOR * top
    # -1 is often a code beside them.
    apart |= (distinct < 0) & (bottom >= -1)
    return [int(code) for code in distinct[coded & apart][::-1]]


def likely_codes_among_categories(distinct: Floats, beside_words: bool) -> list[float]:
    """Return those of a column's sorted, distinct numbers that seem to stand for "no answer".

    Categories are numbered without holes, so a code stands out sooner than among quantities.
    """
    is_code = np.isin(distinct, [*HIGH_CODES, *LOW_CODES, *SHORT_CODES, -1])
    others = distinct[~is_code]
    if not len(others):
        return [float(x) for x in distinct if beside_words or abs(x) > 9 or x == -9]
    # 7, 8 and 9 that continue a scale belong to it.
    top = others[-1]
    while top + 1 in distinct:
        top += 1
    is_far = np.abs(distinct) > CODE_DISTANCE_FACTOR * max(top, -others[0])
    is_beyond_scale = (distinct > top) & (distinct < 10) & (others % 1 == 0).all()
    is_below = (distinct < 0) & (others[0] >= 0)
    codes: list[float] = distinct[is_code & (is_far | is_beyond_scale | is_below)].tolist()
    return codes


def likely_categories(name: str, values: Floats) -> bool:
    """Whether whole numbers are named like codes, or are only 1 and 2, as for a sex."""
    known = values[~np.isnan(values)]
    if not len(known) or (known % 1 > 0).any():
        return False
    return likely_categories_by_range(name, known.min(), known.max(), len(known))


def likely_categories_by_range(name: str, low: float, high: float, count: int) -> bool:
    """Decide `likely_categories` for `count` whole numbers from their least and greatest alone."""
    if low == high:
        return False
    words = words_in(name)
    if words and CATEGORY_WORD.fullmatch(words[-1]):
        return True
    return count >= FEWEST_FOR_TWO_CODES and (low, high) == (1, 2)


def differ_in_case(categories: Sequence[str]) -> bool:
    """Whether two categories differ only in letter case.

    Those of one or two letters may well be meant to, and do not count.
    """
    words = {category for category in categories if len(category) > 2}
    return len({word.casefold() for word in words}) < len(words)
