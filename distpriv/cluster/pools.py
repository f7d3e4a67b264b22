"""Opens the pool that the settings ask for, and imports Ray only if that needs it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from distpriv.model.pool import Pool, local_pool
from distpriv.shards.pool import InProcessShardPool, ShardPool


@contextmanager
def open_pool(workers: int | None, address: str | None = None) -> Iterator[Pool]:
    """0 workers are threads of this process. None takes the actors that there is room for."""
    if workers == 0:
        with local_pool() as threads:
            yield threads
        return
    from distpriv.cluster.compiling_ahead import compiling_ahead
    from distpriv.cluster.session import is_local, ray_session

    with compiling_ahead() if is_local(address) else nullcontext(), ray_session(workers, address):
        from distpriv.cluster.actors import RayPool

        pool = RayPool(workers)
        try:
            yield pool
        finally:
            pool.close()


@contextmanager
def open_shard_pool(workers: int | None, address: str | None = None) -> Iterator[ShardPool]:
    """Ray stays up meanwhile, so `open_pool` can be used between two passes."""
    if workers == 0:
        yield InProcessShardPool()
        return
    from distpriv.cluster.session import is_local, ray_session

    is_private = is_local(address)
    with ray_session(workers, address):
        from distpriv.cluster.data import DataPool

        yield DataPool(workers, is_private)
