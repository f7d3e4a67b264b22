"""distpriv beside its peers, each in a process of its own. Needs the extra `peers`."""

from dataclasses import dataclass
from functools import cache
from statistics import geometric_mean

import numpy as np
import peer_tools
from harness import for_each, measured, options, report, within
from mdav import information_loss
from processes import isolated
from public_data import plane_points, published_values, reference_jobs
from scipy.spatial.distance import cdist
from shapes import gaussian
from table_writer import Precise

TIE = 1 + 1e-9
GAIN = "Time ÷ ours"
# Ten starts take minutes on the other two, which `squared_peer` spends.
QUICK_AT_DEFAULTS = ("bank", "airports")
QUICK_MEDIANS = (5, 100)
# Starts, the matrix's type, threads.
FASTER_PAM = {"defaults": (), "fastest": (1, np.float32, 1), "ten starts": (10, np.float64, 1)}


@dataclass(frozen=True)
class Score:
    radius: float
    loss: float
    seconds: float
    gib: float

    @property
    def cells(self):
        quality = {"Radius": Precise(self.radius), "Loss": Precise(self.loss)}
        return quality | {"Seconds": self.seconds, "GiB": round(self.gib, 2)}


def reference_peers(data):
    """Beside k-means-constrained, whose fastest is one start and whose default is ten. The default
    runs with one seed only, and for adult and usa13509 in `squared_peer`."""
    gains = []

    def row(name, job):
        result = measured(job.points, job.sizes)
        targets = {"1.15 × bound": result.ratio <= 1.15} | within(result.seconds, 15)
        ours = _ours(f"{name}, distpriv", job.points, result, targets)
        peer = _k_means(job, n_init=1)
        gains.append(peer.seconds / ours.seconds)
        targets = {"2 × as fast": gains[-1] >= 2, "no larger radius": _no_larger(ours, peer)}
        _beside(f"{name}, one start", ours, peer, targets)
        if name in QUICK_AT_DEFAULTS and options.seed == 0:
            _beside(f"{name}, defaults", ours, _k_means(job))

    for_each(jobs := reference_jobs(data), row)
    _mean_gain("One start", gains, len(jobs))


def squared_peer(data):
    """With `objective="squared"`, beside k-means-constrained at one start and at its defaults.
    Those are the best of ten starts, which take minutes, so they run with one seed only."""
    gains = []

    def row(name, job):
        result = measured(job.points, job.sizes | {"objective": "squared"})
        ours = _ours(f"{name}, distpriv", job.points, result)
        _beside(f"{name}, one start", ours, _k_means(job, n_init=1))
        peer = _k_means_at_defaults(data, name)
        gains.append(peer.seconds / ours.seconds)
        _beside(f"{name}, defaults", ours, peer, {"no larger loss": ours.loss <= peer.loss})

    for_each(jobs := reference_jobs(data), row)
    _mean_gain("Defaults", gains, len(jobs))


def median_peer(data):
    """With `objective="distance"` on pcb3038, beside FasterPAM of kmedoids, its matrix included.
    Its default is one start on all cores. "Fastest" is one start on one thread, with float32."""
    _medians(data, QUICK_MEDIANS)


def median_peer_rest(data):
    """As `median_peer`, for the other published numbers of clusters."""
    counts = [int(row.k) for row in published_values("k-median") if "pcb3038" in row.file]
    _medians(data, [k for k in counts if k not in QUICK_MEDIANS])


def gonzalez_peer(data):
    """1,000,000 × 8 Gaussian points in 100 clusters, with no other rule. k-center has no setting
    that makes it faster than its defaults."""
    points = gaussian(10**6, 8)
    result = measured(points, {"max_clusters": 100}, {"effort": "low"})
    ours = _ours("distpriv, low effort", points, result)
    peer = _peer(peer_tools.k_center, points, 100, options.seed)
    targets = {"as fast": ours.seconds <= peer.seconds, "no larger radius": _no_larger(ours, peer)}
    _beside("k-center", ours, peer, targets)


def mdav_peer(data):
    """300,000 × 5 Gaussian points in groups of 10 or more. MDAV is our plain version of it,
    compiled with Numba. It has neither settings nor a seed, and runs once."""
    points = gaussian(300_000, 5)
    ours, peer = _ours("distpriv", points, measured(points, {"min_size": 10})), _mdav(len(points))
    targets = {"3 × as fast": peer.seconds >= 3 * ours.seconds, "less loss": ours.loss < peer.loss}
    _beside("MDAV", ours, peer, targets)


def exact_peer(data):
    """With `method="exact"` on the first points of kroA200, beside spopt's p-center model. Its
    default is PuLP's solver CBC, and HiGHS is the other free one. They run with one seed only."""

    def row(name, shape):
        points, k = plane_points(data / "capacitated/kroA200.txt")[: shape[0]], shape[1]
        result = measured(points, {"max_clusters": k}, {"method": "exact"})
        ours = _ours(f"{name}, distpriv", points, result)
        for label, solver in {"CBC": "PULP_CBC_CMD", "HiGHS": "HiGHS"}.items():
            if options.seed == 0:
                peer = _peer(peer_tools.p_center, points, k, solver)
                same = np.isclose(ours.radius, peer.radius)
                _beside(f"{name}, spopt with {label}", ours, peer, {"the same optimum": same})

    for_each({f"{n} points, {k} centres": (n, k) for n, k in [(40, 5), (70, 8)]}, row)


def _medians(data, counts):
    points = plane_points(data / "tsplib/pcb3038.tsp")

    def row(name, k):
        ours = measured(points, {"max_clusters": k, "objective": "distance"})
        report(f"{name}, distpriv", {"Total": round(ours.value), "Seconds": ours.seconds})
        for label, settings in FASTER_PAM.items():
            medoids, seconds, _ = _run(peer_tools.faster_pam, points, k, options.seed, *settings)
            total = cdist(points, points[medoids]).min(axis=1).sum()
            losses = {"total": ours.value > total * TIE, "time": ours.seconds > seconds}
            targets = {"no larger total": not losses["total"], "as fast": not losses["time"]}
            cells = {"Total": round(total), "Seconds": seconds, GAIN: seconds / ours.seconds}
            report(
                f"{name}, {label}", cells, targets if label == "ten starts" else {}, None, losses
            )

    for_each({f"{k} clusters": k for k in counts}, row)


def _run(*arguments):
    return isolated(peer_tools.run, *arguments)


def _peer(tool, points, *arguments):
    labels, seconds, gib = _run(tool, points, *arguments)
    return Score(best_radius(points, labels), information_loss(points, labels), seconds, gib)


def _k_means(job, **settings):
    sizes = job.max_clusters, job.min_size
    return _peer(peer_tools.k_means_constrained, job.points, *sizes, options.seed, settings)


@cache
def _k_means_at_defaults(data, name):
    return _k_means(reference_jobs(data)[name])


@cache
def _mdav(n):
    return _peer(peer_tools.compiled_mdav, gaussian(n, 5), 10)


def _no_larger(ours, peer):
    return ours.radius <= peer.radius * TIE


def _ours(name, points, result, targets=None):
    ours = Score(result.radius, information_loss(points, result.labels), result.seconds, result.gib)
    radius = {"Radius": Precise(ours.radius), "÷ bound": Precise(result.ratio)}
    report(name, radius | ours.cells, targets or {})
    return ours


def _beside(name, ours, peer, targets=None):
    losses = {
        "radius": not _no_larger(ours, peer),
        "loss": ours.loss > peer.loss * TIE,
        "time": ours.seconds > peer.seconds,
        "memory": ours.gib > peer.gib,
    }
    report(name, peer.cells | {GAIN: peer.seconds / ours.seconds}, targets or {}, losses=losses)


def _mean_gain(name, gains, jobs):
    if len(gains) == jobs:
        mean = geometric_mean(gains)
        report(f"{name}: geometric mean", {GAIN: mean}, {"10 × as fast": mean >= 10})


def best_radius(points, labels):
    """The largest radius, when each cluster gets the input point that is its best centre."""
    order = np.argsort(labels, kind="stable")
    clusters = np.split(points[order], np.flatnonzero(np.diff(labels[order])) + 1)
    largest = 0.0
    for members in clusters:
        middle = members[cdist([members.mean(axis=0)], members).argmin()]
        radius, floors = np.inf, np.zeros(len(points))
        while (reach := cdist([middle], members)[0]).max() > largest:
            radius = min(radius, reach.max())
            np.maximum(floors, cdist([members[reach.argmax()]], points)[0], out=floors)
            if floors.min() >= radius:
                largest = radius
                break
            middle = points[floors.argmin()]
    return largest
