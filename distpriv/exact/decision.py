"""Answers for one threshold: a clustering, a refutation, or that the budget ran out."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.exact.model import Model
from distpriv.exact.reduction import reduce
from distpriv.feasibility.rules import is_valid
from distpriv.flow.network import Quotas, assign
from distpriv.flow.program import Answer
from distpriv.flow.rounding import rounded_labels
from distpriv.instance import Clustering, Effort, Instance, Outcome
from distpriv.model.arrays import Floats

PROOF = "integer program"


def decide(
    instance: Instance, tau: float, effort: Effort, node_limit: int | None = None
) -> Outcome:
    """A valid clustering of radius at most `tau`, or the proof that there is none.

    Undecided only if `node_limit` branch-and-bound nodes or the deadline do not suffice. Nothing
    here needs the triangle inequality. The set cover goes first, as it is far quicker and most
    often settles the matter.
    """
    if instance.outliers >= instance.n:
        return Outcome(instance.clustering(np.empty(0, np.int64), np.full(instance.n, -1)))
    reduced = reduce(instance, tau)
    if reduced.weights[~reduced.reach.any(axis=1)].sum() > instance.outliers:
        return Outcome.refuted(tau, PROOF)
    # None stands for the cover. With a tolerance, the true range is tried before its slack.
    for with_slack in [None, True] if instance.fair_tolerance is None else [None, False, True]:
        model = Model(instance, reduced)
        if with_slack is not None:
            model.complete(with_slack)
        answer = _solve(model, effort, node_limit)
        if answer.infeasible and with_slack is not False:
            return Outcome.refuted(tau, PROOF)
        if answer.values is not None and (found := _clustering(model, answer.values)):
            return Outcome(found)
        if answer.values is None and not answer.infeasible:
            break
    return Outcome()


def _solve(model: Model, effort: Effort, node_limit: int | None) -> Answer:
    limit = {} if node_limit is None else {"mip_max_nodes": node_limit}
    return model.program.solve(effort.deadline, mip_max_improving_sols=1, **limit)


def _clustering(model: Model, values: Floats) -> Clustering | None:
    """Make the assignment whole by flow, and test it in integers."""
    instance, reduced = model.instance, model.reduced
    is_open = values[model.opened] > 0.5
    centers = reduced.locations[is_open]
    if not instance.has_fairness:
        capacity = None if instance.capacity is None else instance.capacity[centers]
        quotas = Quotas(
            instance.min_size, capacity, instance.outliers, instance.colors, instance.color_minimum
        )
        labels = assign(csr_array(reduced.reach[:, is_open][reduced.groups]), quotas)
    elif len(model.amounts):
        amounts = values[model.amounts] * is_open[model.receivers]
        clusters = (np.cumsum(is_open) - 1)[model.receivers]
        labels = rounded_labels(reduced.groups, reduced.colors, model.senders, clusters, amounts)
    else:
        return None
    if labels is None or not is_valid(instance, centers, labels):
        return None
    return instance.clustering(centers, labels)
