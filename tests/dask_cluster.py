"""A real Dask scheduler and two worker processes, on loopback only."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def dask_cluster() -> Iterator[str]:
    """Yield the scheduler's address; everything is stopped on leaving the block."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
