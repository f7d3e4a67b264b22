"""distpriv beside its peers, each in a process of its own. Needs the extra `peers`."""

import time

import numpy as np
from datasets import plane_points, published_values, reference_jobs
from harness import gaussian, isolated, measured, peak_gib, report
from mdav import information_loss, mdav
from scipy.spatial.distance import cdist


def k_means_constrained(points, clusters, size, starts=1):
    from k_means_constrained import KMeansConstrained

    model = KMeansConstrained(clusters, size, n_init=starts, random_state=0)
    return lambda: model.fit_predict(points)


def faster_pam(points, clusters):
    from kmedoids import fasterpam

    def total():
        distances = cdist(points, points)
        starts = (fasterpam(distances, clusters, random_state=seed, n_cpu=1) for seed in range(10))
        return min(start.loss for start in starts)

    return total


def k_center(points, clusters):
    from k_center import KCenter

    return lambda: KCenter(n_clusters=clusters).fit_predict(points)


def p_center(points, clusters):
    import pulp
    from spopt.locate import PCenter

    def labels():
        distances = cdist(points, points)
        model = PCenter.from_cost_matrix(distances, clusters).solve(pulp.PULP_CBC_CMD(msg=False))
        return distances[:, [site.value() > 0.5 for site in model.fac_vars]].argmin(axis=1)

    return labels


def compiled_mdav(points, size):
    mdav(points[:100], size)
    return lambda: mdav(points, size)


def reference_peers(data):
    gains, no_larger = [], True
    for job in reference_jobs(data):
        ours = measured(job.points, {"min_size": job.min_size, "max_clusters": job.max_clusters})
        peer = (k_means_constrained, job.max_clusters, job.min_size)
        radius, _, seconds = _compare(job.name, job.points, ours, *peer)
        gains.append(seconds / ours.seconds)
        no_larger &= ours.radius <= radius * (1 + 1e-9)
    mean = np.exp(np.log(gains).mean())
    figures = f"{mean:.1f} x as fast (geometric mean)"
    report("against k-means-constrained", figures, "3 x, no larger radius", mean >= 3 and no_larger)


def squared_peer(data):
    gains, no_larger = [], True
    for job in reference_jobs(data):
        sizes = {"min_size": job.min_size, "max_clusters": job.max_clusters}
        ours = measured(job.points, sizes | {"objective": "squared"})
        peer = (k_means_constrained, job.max_clusters, job.min_size, 10)
        _, loss, seconds = _compare(job.name, job.points, ours, *peer)
        gains.append(seconds / ours.seconds)
        no_larger &= information_loss(job.points, ours.labels) <= loss
    mean = np.exp(np.log(gains).mean())
    figures = f"{mean:.1f} x as fast (geometric mean)"
    report("against ten starts", figures, "10 x, no larger loss", mean >= 10 and no_larger)


def median_peer(data):
    for row in published_values(data, "k-median"):
        if not row.file.startswith("pmed"):
            points, k = plane_points(data / row.file), int(row.k)
            ours = measured(points, {"max_clusters": k, "objective": "distance"})
            total, seconds, _ = isolated(_run, faster_pam, points, k)
            figures = (
                f"{ours.value / total:.4f} x the total, {ours.seconds / seconds:.2f} x the time"
            )
            met = ours.value <= total * (1 + 1e-9) and ours.seconds <= seconds
            report(f"against FasterPAM, k={k}", figures, "1 x, 1 x", met)


def gonzalez_peer(data):
    points = gaussian(10**6, 8)
    ours = measured(points, {"max_clusters": 100}, {"effort": "low"})
    radius, _, seconds = _compare("1,000,000 x 8", points, ours, k_center, 100)
    met = ours.seconds <= seconds and ours.radius <= radius
    report("against k-center", f"{seconds / ours.seconds:.2f} x as fast", "1 x, radius", met)


def mdav_peer(data):
    points = gaussian(300_000, 5)
    ours = measured(points, {"min_size": 10})
    _, loss, seconds = _compare("300,000 x 5", points, ours, compiled_mdav, 10)
    met = seconds >= 3 * ours.seconds and information_loss(points, ours.labels) < loss
    report("against MDAV", f"{seconds / ours.seconds:.1f} x as fast", "3 x, less loss", met)


def exact_peer(data):
    for n, k in [(40, 5), (70, 8)]:
        points = plane_points(data / "capacitated/kroA200.txt")[:n]
        ours = measured(points, {"max_clusters": k}, {"method": "exact"})
        radius, _, seconds = _compare(f"{n} points, {k} centres", points, ours, p_center, k)
        met = np.isclose(ours.radius, radius)
        report("against spopt", f"{seconds / ours.seconds:.0f} x as fast", "the same optimum", met)


def _run(peer, points, *arguments):
    labels_of = peer(points, *arguments)
    start = time.perf_counter()
    labels = labels_of()
    return labels, time.perf_counter() - start, peak_gib()


def _compare(name, points, ours, peer, *arguments):
    labels, seconds, gib = isolated(_run, peer, points, *arguments)
    radius, loss = best_radius(points, labels), information_loss(points, labels)
    for tool, figures in {
        "distpriv": (ours.radius, information_loss(points, ours.labels), ours.seconds, ours.gib),
        peer.__name__: (radius, loss, seconds, gib),
    }.items():
        report(
            f"  {name}, {tool}", "radius {:.5g}, loss {:.3f}, {:.2f} s, {:.2f} GiB".format(*figures)
        )
    return radius, loss, seconds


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


SUITES = [reference_peers, squared_peer, median_peer, gonzalez_peer, mdav_peer, exact_peer]
