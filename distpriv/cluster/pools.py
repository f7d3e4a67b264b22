"""Opens the pool that the settings ask for, and imports Ray only if that needs it."""

from collections.abc import Iterator
from contextlib import contextmanager

from distpriv.model.pool import InProcessPool, Pool


@contextmanager
def open_pool(workers: int | None, address: str | None = None) -> Iterator[Pool]:
    """0 workers stay in this process. None takes what the machine or the cluster has."""
    if workers == 0:
        yield InProcessPool()
        return
    from distpriv.cluster.session import ray_session

    with ray_session(workers, address):
        from distpriv.cluster.actors import RayPool

        pool = RayPool(workers)
        try:
            yield pool
        finally:
            pool.close()
