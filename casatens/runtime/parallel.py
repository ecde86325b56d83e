"""Map a function over items, on an executor or on local cores, so that each fails alone."""

from __future__ import annotations

import math
import multiprocessing
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from ..errors import SimulationError
from .container import usable_cores
from .memory import available_memory

_PARTS_PER_WORKER = 8  # enough to even out the load, few enough that sending costs little
_REMOTE_PARTS = 256
_MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once
_WORKER_BYTES = 200e6  # Python, our libraries and a model

_inherited: _Parcel  # in a forked worker: the function to apply


class _Parcel:
    """A value that any executor can send, even if it holds a lambda or a class from a notebook.

    It is packed only if it leaves the process, and then only once.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    @cached_property
    def _packed(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self._packed,)


def _opened(parcel: _Parcel | bytes) -> Any:
    return pickle.loads(parcel) if isinstance(parcel, bytes) else parcel.content


def distribute(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    executor: Executor | None,
    workers: int | None,
    report: Callable[[float], None],
) -> list[Any]:
    """`function` of each item, in order; a `SimulationError` where its worker was lost."""
    done: dict[int, Any] = {}
    lost: dict[int, Exception] = {}

    def attempt(where: Executor, parcel: _Parcel | None, chunks: list[range]) -> None:
        futures = {}
        try:
            for chunk in chunks:
                try:
                    futures[_submit(where, parcel, [items[k] for k in chunk])] = chunk
                except RuntimeError as error:  # the executor is broken or shut down
                    lost.update(dict.fromkeys(chunk, error))
            for future in as_completed(futures):
                try:
                    done.update(zip(futures[future], _opened(future.result()), strict=True))
                except Exception as error:
                    lost.update(dict.fromkeys(futures[future], error))
                report(len(done))
        finally:
            if where is executor:  # our own pools are stopped as a whole
                for future in futures:
                    future.cancel()

    # What a lost worker held is tried again item by item, so that only the culprit fails.
    work = _Parcel(function)
    if executor is not None and items:
        _check_workers(executor, work)
        attempt(executor, work, _chunks(len(items), _REMOTE_PARTS))
        attempt(executor, work, [range(k, k + 1) for k in lost])
    elif (size := _pool_size(workers, len(items))) > 1:
        with _pool(size, work) as (pool, sent):
            attempt(pool, sent, _chunks(len(items), _PARTS_PER_WORKER * size))
        again = sorted(lost, reverse=True)
        while again:
            with _pool(1, work) as (pool, sent):
                while again:
                    k = again.pop()
                    attempt(pool, sent, [range(k, k + 1)])
                    if k not in done:  # it may have broken this pool too
                        break
    else:
        for k, item in enumerate(items):
            done[k] = function(item)
            report(len(done))
    for k, error in lost.items():
        done.setdefault(k, SimulationError(f"the worker failed: {_described(error)}"))
    return [done[k] for k in range(len(items))]


def _pool_size(wanted: int | None, items: int) -> int:
    if multiprocessing.current_process().daemon or _importing_script():
        return 1  # such a process may not start others
    size = min(wanted or min(usable_cores(), int(available_memory() / _WORKER_BYTES)), items)
    return min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size


def _importing_script() -> bool:
    """Whether this is a worker that multiprocessing has spawned, still running the main script."""
    return getattr(multiprocessing.current_process(), "_inheriting", False)


@contextmanager
def _pool(size: int, work: _Parcel) -> Iterator[tuple[Executor, _Parcel | None]]:
    """New worker processes, and what to send them: None if they have inherited the work."""
    others = set(multiprocessing.active_children())
    forked = sys.platform == "linux" and multiprocessing.get_start_method(True) in (None, "fork")
    pool: Executor
    if forked:  # they start at once, with the kernels that are already built
        pool = ProcessPoolExecutor(size, multiprocessing.get_context("fork"), _inherit, (work,))
    else:  # unlike multiprocessing's, these do not run the main script again
        import loky

        pool = loky.ProcessPoolExecutor(size)
    with pool:
        try:
            if not forked:
                _check_workers(pool, work)
            yield pool, None if forked else work
        except BaseException:  # Ctrl-C must not wait for the runs in progress
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _check_workers(executor: Executor, work: _Parcel) -> None:
    """Raise one error, and not one for each item, if workers cannot start or take the work."""
    try:
        _submit(executor, _Parcel(None), []).result()
    except Exception as error:
        if _importing_script():  # the process that started this one will explain
            raise SystemExit(1) from None
        remedy = "Give an executor that is running, or none"
        if isinstance(error, BrokenExecutor):
            remedy = (
                "Spawned workers run the main script again, so put the executor and the batch "
                'under `if __name__ == "__main__":`. If they are there, make a new executor'
            )
        raise SimulationError(f"no worker could start. {remedy} ({_described(error)})") from None
    try:
        _submit(executor, work, []).result()
    except Exception as error:
        raise SimulationError(
            f"the model or the controller could not be sent to a worker ({_described(error)}). "
            "They must pickle, and workers must be able to import the modules that they use; "
            "or give workers=1 and no executor, which runs in this process"
        ) from error


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _chunks(count: int, parts: int) -> list[range]:
    """Each takes one of `parts` of what is left, so that the workers finish together."""
    chunks, start = [], 0
    while start < count:
        chunks.append(range(start, start + math.ceil((count - start) / parts)))
        start = chunks[-1].stop
    return chunks


def _submit(executor: Executor, work: _Parcel | None, items: list[Any]) -> Any:
    # Dask runs equal calls only once, so each gets a label of its own.
    return executor.submit(_apply, work, items, uuid.uuid4().hex)


def _apply(work: _Parcel | bytes | None, items: list[Any], label: str) -> _Parcel:
    function = _opened(_inherited if work is None else work)
    return _Parcel([function(item) for item in items])


def _inherit(work: _Parcel) -> None:
    global _inherited
    _inherited = work
