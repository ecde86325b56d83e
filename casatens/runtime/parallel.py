"""Map a function over items, on an executor or on local cores, so that each fails alone."""

from __future__ import annotations

import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from functools import partial
from typing import Any

from ..errors import SimulationError

_PARTS_PER_WORKER = 8  # enough to even out the load, few enough that sending costs little
_REMOTE_PARTS = 256

_function: Callable[[Any], Any]  # in a process of our own pool: what it applies


def distribute(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    executor: Executor | None,
    workers: int | None,
    report: Callable[[float], None],
) -> list[Any]:
    """`function` of each item, in order; a `SimulationError` where its worker was lost."""
    done: dict[int, Any] = {}

    def attempt(where: Executor, task: Callable[..., list[Any]], chunks: list[range]) -> None:
        futures = {}
        try:
            for chunk in chunks:
                try:
                    futures[where.submit(task, [items[k] for k in chunk])] = chunk
                except RuntimeError as error:  # the executor is broken or shut down
                    lost.update(dict.fromkeys(chunk, error))
            for future in as_completed(futures):
                try:
                    done.update(zip(futures[future], future.result(), strict=True))
                except Exception as error:
                    lost.update(dict.fromkeys(futures[future], error))
                report(len(done))
        finally:
            for future in futures:
                future.cancel()

    def on_new_pool(size: int, chunks: list[range]) -> None:
        # A forked process starts at once, with the kernels that are already built.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(size, context, _install, (function,)) as pool:
            try:
                attempt(pool, _apply_installed, chunks)
            except BaseException:  # Ctrl-C must not wait for the runs in progress
                for process in set(multiprocessing.active_children()) - others:
                    process.terminate()
                raise

    lost: dict[int, Exception] = {}
    workers = min(workers or _cores(), len(items))
    # What a lost worker held is tried again item by item, so that only the culprit fails.
    if executor is not None:
        attempt(executor, partial(_apply, function), _chunks(len(items), _REMOTE_PARTS))
        attempt(executor, partial(_apply, function), [range(k, k + 1) for k in lost])
    elif workers > 1 and not multiprocessing.current_process().daemon:
        on_new_pool(workers, _chunks(len(items), _PARTS_PER_WORKER * workers))
        for k in sorted(lost):
            on_new_pool(1, [range(k, k + 1)])
    else:
        for k, item in enumerate(items):
            done[k] = function(item)
            report(len(done))
    for k, error in lost.items():
        done.setdefault(k, SimulationError(f"the worker failed: {type(error).__name__}: {error}"))
    return [done[k] for k in range(len(items))]


def _chunks(count: int, parts: int) -> list[range]:
    """Each takes one of `parts` of what is left, so that the workers finish together."""
    chunks, start = [], 0
    while start < count:
        chunks.append(range(start, start + math.ceil((count - start) / parts)))
        start = chunks[-1].stop
    return chunks


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _apply(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [function(item) for item in items]


def _install(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function


def _apply_installed(items: list[Any]) -> list[Any]:
    return _apply(_function, items)
