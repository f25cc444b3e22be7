"""Run jobs on the workers of a Dask scheduler."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from mzlore.kb.errors import InputError, log

CONNECT_TIMEOUT_S = 20
_Result = TypeVar("_Result")


def run_on_cluster(
    work: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], address: str
) -> Iterator[tuple[int, _Result | None]]:
    """As `run_all`. The scheduler gives a lost worker's task to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if tasks and not client.nthreads():
            log.warning(f"the scheduler at {address} has no workers yet; waiting for one")
        futures = {client.submit(work, *task, pure=False): at for at, task in enumerate(tasks)}
        for future in as_completed(futures, loop=client.loop):
            if future.status not in ("finished", "error", "lost", "pending"):
                raise InputError(
                    f"the scheduler at {address} dropped the work; run the command again to resume"
                )
            try:
                result = future.result()
            except KilledWorker:
                result = None
            yield futures.pop(future), result
