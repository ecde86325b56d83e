"""`simulate_batch`: many runs of one model."""

from __future__ import annotations

import contextlib
import copy
import inspect
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import CasatensError, ModelError, SimulationError, unknown
from ..mechanics import Model, internals
from ..results.result import Result
from ..runtime.interrupts import interruptible
from ..runtime.parallel import distribute
from ..runtime.progress import progress_bar
from .arguments import refuse_oversized, sample_times
from .feedback.connect import connect
from .loop.cache import kernel_for
from .simulate import simulate

_PILOT = 0.02  # the part of one run that is timed to decide on compiling

_worker = threading.local()  # .job is this worker's own copy of the last job


@dataclass(frozen=True)
class _Job:
    """What all runs share. Called with one run's own arguments, it gives that run's outcome."""

    model: Model
    times: np.ndarray
    controller: Any
    options: dict[str, Any]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, own: dict[str, Any]) -> Result | CasatensError:
        try:
            # The first model to arrive is kept, and with it the kernels that it builds.
            if not hasattr(_worker, "job") or _worker.job.token != self.token:
                _worker.job = replace(self, controller=self._copy_of_controller())
            job = _worker.job
            fresh = hasattr(job.controller, "reset")
            controller = job.controller if fresh else self._copy_of_controller()
            return simulate(job.model, job.times, controller=controller, **job.options, **own)
        except CasatensError as error:
            return error
        except Exception as error:
            return SimulationError(f"the run raised {type(error).__name__}: {error}")

    def _copy_of_controller(self) -> Any:
        """A copy that shares the design model, which is immutable and slow to build."""
        shared = self.model, getattr(self.controller, "model", None)
        return copy.deepcopy(self.controller, {id(model): model for model in shared})


@interruptible
def simulate_batch(
    model: Model,
    times: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | Sequence[Mapping[str, float]] | ArrayLike | None = None,
    controller: Any = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result | CasatensError]:
    """Simulate a model from many starting states or with many parameter values, compiling once.

    Parameters
    ----------
    model : Model
    times : (T,) array_like
        Increasing sample times in s, the same for all runs.
    x0 : (runs, states) array_like, optional
        A starting state for each run. A single state serves all.
    parameters : dict, list of dict or (runs, parameters) array_like, optional
        ``{name: values}`` with one value for each run, or each run's own values. Given together
        with `x0`, the two are paired run by run.
    controller : callable or control.StateSpace, optional
        As for `simulate`. Each run starts from a fresh copy.
    executor : concurrent.futures.Executor, optional
        Where to run, such as a Dask client's ``get_executor()``. It is left open.
    workers : int, optional
        Without an executor, the number of processes; by default one for each core.
    progress : bool, optional
        Whether a long batch shows a progress bar; by default it does on a terminal.
    **options
        Other keywords of `simulate`, such as `tol` or `method`.

    Returns
    -------
    list
        For each run in order, its `Result` or, if it failed, the `CasatensError` that says why.

    Examples
    --------
    >>> model = Model(casatens.load("tbar"), parameters=["s2.stiffness"])
    >>> len(simulate_batch(model, [0, 1], parameters={"s2.stiffness": [80, 100, 120]}))
    3
    """
    for name in options.keys() - (keywords := inspect.signature(simulate).parameters.keys()):
        raise ModelError(unknown("option", name, keywords))
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor is a {type(executor).__name__}, not a concurrent.futures one")
    if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
        raise ModelError(f"workers is {workers!r}; give a whole number from 1")
    options["progress"] = False
    job = _Job(model, sample_times(model, times), controller, options)
    runs = _runs(model, x0, parameters)
    refuse_oversized(model, len(runs) * len(job.times))
    job = replace(job, options=options | {"compile": _prepare(job, runs)})
    try:
        with progress_bar(len(runs), "runs", progress) as report:
            return distribute(job, runs, executor, workers, report)
    finally:
        _worker.__dict__.clear()


def _runs(model: Model, x0: Any, parameters: Any) -> list[dict[str, Any]]:
    """Each run's own arguments. Their values are checked by the run, which may fail alone."""
    columns: dict[str, list[Any]] = {}
    try:
        if x0 is not None:
            columns["x0"] = [x0] if len(x0) and np.ndim(x0[0]) == 0 else list(x0)
        if isinstance(parameters, Mapping):
            internals(model).parameter_values(dict.fromkeys(parameters, 1.0))
            values = np.broadcast_arrays(*map(np.atleast_1d, parameters.values()))
            rows = zip(*values, strict=True)
            columns["parameters"] = [dict(zip(parameters, row, strict=True)) for row in rows]
        elif parameters is not None:
            columns["parameters"] = list(parameters)
    except (TypeError, ValueError) as error:
        message = f"x0 and parameters need one entry for each run, and equally many: {error}"
        raise ModelError(message) from error
    if not columns:
        raise ModelError("a batch needs x0 or parameters, with one entry for each run")
    counts = {name: len(column) for name, column in columns.items()}
    if len(set(counts.values()) - {1}) > 1:
        raise ModelError(f"x0 and parameters must have equally many runs; they have {counts}")
    count = 0 if 0 in counts.values() else max(counts.values())
    return [{name: c[k % len(c)] for name, c in columns.items()} for k in range(count)]


def _prepare(job: _Job, runs: list[dict[str, Any]]) -> bool:
    """Check what the runs share and build their kernel here, once. Tell whether it is compiled."""
    start, end = job.times[[0, -1]]

    def run(times: ArrayLike, **arguments: Any) -> Result:
        options = job.options | arguments
        return simulate(job.model, times, controller=controller, **options)

    controller = job._copy_of_controller()
    first = run([start])
    compiled = first.stats.compiled
    if compiled or job.options.get("compile", "auto") != "auto" or not runs or start == end:
        return compiled
    began = time.perf_counter()
    with contextlib.suppress(Exception):  # the run itself will report it
        run([start, start + _PILOT * (end - start)], **runs[0], compile=False)
    ahead = (time.perf_counter() - began) / _PILOT * len(runs)
    feedback = connect(job.model, job.model.p0, controller, job.options.get("dt"), None)
    kernel = kernel_for(job.model, feedback, first.stats.method)
    kernel.consider_compiling(ahead)
    return kernel.compiled is not None
