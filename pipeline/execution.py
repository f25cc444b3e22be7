"""Run jobs here or in worker processes, and hand back each as it finishes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from mzlore.kb.formats import paths

MOST_JOBS_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more
_Result = TypeVar("_Result")


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _in_processes(
    work: Callable[..., _Result], tasks: dict[int, tuple[Any, ...]], jobs: int
) -> Iterator[tuple[int, _Result]]:
    """Finish as many as possible: a worker that dies takes the pool with it."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = {pool.submit(work, *task): at for at, task in tasks.items()}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenProcessPool):
                yield futures[future], future.result()
    except BrokenProcessPool:
        return
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def run_all(
    work: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[tuple[int, _Result | None]]:
    """(position, result) as each task ends. The result is None for one that killed its worker twice."""
    if jobs == 1 or len(tasks) < 2:
        yield from ((at, work(*task)) for at, task in enumerate(tasks))
        return
    if paths.ON_WINDOWS:
        jobs = min(jobs, MOST_JOBS_ON_WINDOWS)
    waiting = dict(enumerate(tasks))
    while waiting:
        for at, result in _in_processes(work, dict(waiting), min(jobs, len(waiting))):
            del waiting[at]
            yield at, result
        for at in list(waiting)[:jobs]:  # these were running, so try each alone to find the cause
            yield at, dict(_in_processes(work, {at: waiting.pop(at)}, 1)).get(at)
