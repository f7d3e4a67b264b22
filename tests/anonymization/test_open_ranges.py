"""A released range holds the true value of a cell that gives only a limit."""

import pandas as pd
import pyreadstat
import pytest
from table_support import release, saved

from distpriv import anonymize

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")


@pytest.mark.parametrize(
    ("cells", "ranges"),
    [
        ("88 90+ 90+ 20 21 22", ["[88, inf)", "[20, 22]"]),
        ("95 >90 ≥91 20 21 <22", ["[90, inf)", "(-inf, 22]"]),
        ("88% 89% >90% ≤2% 3% 4%", ["[88%, inf)", "(-inf, 4%]"]),
        ("<1 2 3+", ["(-inf, inf)"]),
        ("20 NA 21 22 88 89 90+", ["[20, 22]", "[88, inf)"]),
    ],
)
def test_a_limit_opens_its_range(cli, cells, ranges):
    source = saved("\n".join(["age", *cells.split()]))
    assert release(cli, source, "--aggregate range --drop-missing").values("age") == ranges
    table = pd.DataFrame({"age": cells.split()})
    released = anonymize(table, 3, aggregate="range", drop_missing=True)
    assert released["age"].unique().tolist() == ranges


def test_a_label_opens_its_range(cli):
    table = pd.DataFrame({"age": [88, 90, 90, 40, 41, 42, 15, 16, 17]})
    labels = {"age": {90: "90 or older", 15: "Under 16"}}
    pyreadstat.write_sav(table, "in.sav", variable_value_labels=labels)
    ranges = release(cli, "in.sav", "--aggregate range").values("age")
    assert ranges == ["[88, inf)", "[40, 42]", "(-inf, 17]"]
