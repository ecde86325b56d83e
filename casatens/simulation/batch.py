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

from ..errors import CasatensError, ControlError, ModelError, SimulationError, unknown
from ..mechanics import Model, internals
from ..results.result import Result
from ..runtime.interrupts import interruptible
from ..runtime.parallel import distribute
from ..runtime.progress import progress_bar
from ..runtime.random_streams import own_streams, run_seeds
from .arguments import refuse_oversized, sample_times
from .cache import kernel_for
from .feedback.connect import Hardware, connect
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
        """The outcome lacks its structure, which is the model's and need not be sent back."""
        try:
            # The first model to arrive is kept, and with it the kernels that it builds.
            if not hasattr(_worker, "job") or _worker.job.token != self.token:
                _worker.job = replace(self, controller=self.copy_of_controller())
            job = _worker.job
            fresh = hasattr(job.controller, "reset")
            controller = job.controller if fresh else self.copy_of_controller()
            outcome: Result | CasatensError = job.run(job.times, controller, **own)
        except CasatensError as error:
            outcome = error
        except Exception as error:
            return SimulationError(f"the run raised {type(error).__name__}: {error}")
        return _exchanged(outcome, getattr(_worker, "job", self).model.structure, None)

    def run(self, times: ArrayLike, controller: Any, seed: Any, **own: Any) -> Result:
        options = self.options | own
        if options.get("noise") is not None:
            options["seed"] = seed
        with own_streams(controller, seed, self.token, opaque=Model):
            return simulate(self.model, times, controller=controller, **options)

    def copy_of_controller(self) -> Any:
        """A copy that shares the design model, which is immutable and slow to build."""
        shared = self.model, getattr(self.controller, "model", None)
        try:
            return copy.deepcopy(self.controller, {id(model): model for model in shared})
        except Exception as error:
            raise ControlError(
                f"each run needs a copy of the controller, and copying it failed ({error}); "
                "keep open files, locks and the like out of its attributes"
            ) from error


def _exchanged(outcome: Any, old: Any, new: Any) -> Any:
    """A result, or an error that holds one, with the structure `new` in place of `old`."""
    if isinstance(outcome, SimulationError):
        outcome.result = _exchanged(outcome.result, old, new)
    elif isinstance(outcome, Result) and outcome.structure is old:
        return replace(outcome, structure=new)
    return outcome


@interruptible
def simulate_batch(
    model: Model,
    times: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | Sequence[Mapping[str, float]] | ArrayLike | None = None,
    controller: Any = None,
    runs: int | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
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
    runs : int, optional
        The number of runs, if they differ only by chance and not in `x0` or `parameters`.
    seed : int, numpy.random.SeedSequence or numpy.random.Generator, optional
        Makes the batch repeatable, wherever it runs. With or without it, each run has random
        numbers of its own: for `noise`, in `numpy.random` and `random`, and in the generators that
        the controller holds.
    executor : concurrent.futures.Executor, optional
        Where to run, such as a Dask client's ``get_executor()``. It is left open.
    workers : int, optional
        Without an executor, the number of processes; by default one for each core that this
        process may use.
    progress : bool, optional
        Whether a long batch shows a progress bar; by default it does on a terminal.
    **options
        Other keywords of `simulate`, such as `tol`, `noise` or `delay`.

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
    for name, number in {"workers": workers, "runs": runs}.items():
        if number is not None and not (isinstance(number, int | np.integer) and number > 0):
            raise ModelError(f"{name} is {number!r}; give a whole number from 1")
    options["progress"] = False
    job = _Job(model, sample_times(model, times), controller, options)
    count, columns = _columns(model, x0, parameters, runs)
    refuse_oversized(model, count * len(job.times))
    columns["seed"] = run_seeds(seed, count)
    each = [{name: c[k % len(c)] for name, c in columns.items()} for k in range(count)]
    job = replace(job, options=options | {"compile": _prepare(job, each)})
    try:
        with progress_bar(count, "runs", progress) as report:
            outcomes = distribute(job, each, executor, workers, report)
    finally:
        _worker.__dict__.clear()
    return [_exchanged(outcome, None, model.structure) for outcome in outcomes]


def _columns(
    model: Model, x0: Any, parameters: Any, runs: int | None
) -> tuple[int, dict[str, list[Any]]]:
    """The number of runs, and for each argument one value for all of them or one for each.

    The values are checked by their run, which may fail alone.
    """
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
    counts = {name: len(column) for name, column in columns.items()}
    counts |= {} if runs is None else {"runs": int(runs)}
    if not counts:
        raise ModelError("a batch needs x0 or parameters, with one entry for each run, or `runs`")
    count = 0 if 0 in counts.values() else runs or max(counts.values())
    if set(counts.values()) - {1, count}:
        raise ModelError(f"{' and '.join(counts)} must give equally many runs; they give {counts}")
    return count, columns


def _prepare(job: _Job, runs: list[dict[str, Any]]) -> bool:
    """Check what the runs share and build their kernel here, once. Tell whether it is compiled."""
    start, end = job.times[[0, -1]]
    controller = job.copy_of_controller()
    first = job.run([start], controller, np.random.SeedSequence(0))
    compiled = first.stats.compiled
    if compiled or job.options.get("compile", "auto") != "auto" or not runs or start == end:
        return compiled
    began = time.perf_counter()
    with contextlib.suppress(Exception):  # the run itself will report it
        job.run([start, start + _PILOT * (end - start)], controller, **runs[0], compile=False)
    ahead = (time.perf_counter() - began) / _PILOT * len(runs)
    given = {key: job.options[key] for key in Hardware._fields if key in job.options}
    hardware = Hardware(**given)._replace(conversion="plant")  # any warning has been given
    feedback = connect(job.model, job.model.p0, controller, hardware)
    kernel = kernel_for(job.model, feedback, first.stats.method)
    kernel.consider_compiling(ahead)
    return kernel.compiled is not None
