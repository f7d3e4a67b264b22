"""Opens the pool that the settings ask for, and imports Ray only if that needs it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from distpriv.model.pool import Pool, local_pool
from distpriv.shards.pool import InProcessShardPool, ShardPool


@contextmanager
def open_pool(workers: int | None, address: str | None = None) -> Iterator[Pool]:
    """Yield a pool for a search.

    With 0 workers it is threads of this process, and otherwise Ray actors: with None, as many as
    there is room for.
    """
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
    """Yield a pool for passes over shards: this process for 0 workers, and otherwise Ray Data.

    Ray stays up meanwhile, so `open_pool` can be used between two passes.
    """
    if workers == 0:
        yield InProcessShardPool()
        return
    from distpriv.cluster.session import is_local, ray_session

    is_private = is_local(address)
    with ray_session(workers, address):
        from distpriv.cluster.data import DataPool

        yield DataPool(workers, is_private)
