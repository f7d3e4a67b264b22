"""Records with named fields, which kernels and Python both change in place."""

from distpriv.backends.compiled import kernel
from distpriv.backends.records import new_record, new_records


class Sum:
    is_used: bool
    count: int
    total: float


@kernel
def add(one, many, value):
    one.count += 1 << 60
    many[1].total += value
    many[1].is_used = True


def test_a_kernel_changes_fields_in_place_and_each_keeps_its_type():
    one, many = new_record(Sum), new_records(Sum, 2)
    one.count = 1
    add(one, many, 0.5)
    assert one.count == (1 << 60) + 1
    assert [(each.is_used, each.total) for each in many] == [(False, 0.0), (True, 0.5)]
