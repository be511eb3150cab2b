"""A Dask cluster as an Executor."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from rigorqmu.errors import ModelError


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """The cluster's executor and its number of threads."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask; install rigorqmu with its [dask] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"--scheduler {address}: {error}; check the address") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise ModelError(
                f"--scheduler {address}: it has no workers; start one with 'dask worker'"
            )
        yield client.get_executor(pure=False), threads
