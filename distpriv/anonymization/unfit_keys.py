"""The keys of a job that a release cannot honour."""

from distpriv.model.arguments import whole_number
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job

UNFIT_KEYS = {
    "point_weights": "one heavy row could then be a group of its own, and be released as it is",
    "fixed_centers": "a release has groups, not sites",
    "opening_cost": "a release has groups, not sites",
}


def refuse_unfit_keys(job: Job) -> None:
    for key, reason in UNFIT_KEYS.items():
        if getattr(job, key) is not None:
            raise InvalidInput(f"anonymize does not take {key}: {reason}. Leave it out.")
    whole_number(job.min_size, "min_size", 1)  # one promise holds for every row
