"""Give each of many runs random numbers of its own, the same ones in whichever process it runs."""

from __future__ import annotations

import random
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from numbers import Integral
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from ..errors import ModelError

_LIBRARIES = sys.stdlib_module_names | {"casadi", "casatens", "control", "numpy", "scipy"}
_GENERATORS = (BitGenerator, RandomState, random.Random)
_MOST_OBJECTS, _MOST_ENTRIES = 20_000, 500  # searched in all, and in one list or dict
_HELD = 2**32 - 1  # a branch of a seed that no call of its `spawn` reaches
_RANDOM = {name: getattr(random, name) for name in random.__all__ if hasattr(random.Random, name)}

_private: dict[int, random.Random] = {}  # by thread
_turns: WeakValueDictionary[str, Any] = WeakValueDictionary()
_guard = threading.Lock()


def run_seeds(seed: Any, count: int) -> list[SeedSequence]:
    """Independent seeds. A whole number gives those of ``SeedSequence(seed).spawn(count)``."""
    if isinstance(seed, Generator):
        seed = SeedSequence(seed.integers(2**32, size=4).tolist())
    elif seed is None or (isinstance(seed, Integral) and int(seed) >= 0):
        seed = SeedSequence(None if seed is None else int(seed))
    elif not isinstance(seed, SeedSequence):
        raise ModelError(
            f"seed is {seed!r}; give a whole number from 0, or NumPy's SeedSequence or Generator"
        )
    return [_branch(seed, k) for k in range(count)]


@contextmanager
def own_streams(caller: Any, seed: SeedSequence, group: str, opaque: type) -> Iterator[None]:
    """Seed every generator that the function or object `caller` could draw from, for one run.

    These are the global ones of `numpy.random` and `random`, and those that `caller` holds. They
    get their old states back afterwards. Threads share them, so runs of one `group` take turns.
    Objects of the type `opaque` are not searched.
    """
    reached = _reachable(caller, (opaque, float, int, str, np.ndarray))
    held = [item for item in reached if isinstance(item, _GENERATORS)]
    with ExitStack() as stack:
        if held or any(map(_is_users_code, reached)):
            with _guard:
                turn = _turns.setdefault(group, threading.Lock())
            stack.enter_context(turn)
            if threading.current_thread() is not threading.main_thread():
                stack.enter_context(_random_for_this_thread())
            for k, generator in enumerate([np.random, random, *held]):
                stack.callback(_reseed(generator, _branch(seed, _HELD, k)))
        yield


@contextmanager
def _random_for_this_thread() -> Iterator[None]:
    """Lead this thread's calls of `random` to a generator that no other thread draws from.

    Dask's own threads call `random` at unforeseeable moments, which would shift a run's numbers.
    """
    me = threading.get_ident()
    with _guard:
        outer, _private[me] = _private.get(me), random.Random()
        vars(random).update({name: partial(_call_random, name) for name in _RANDOM})
    try:
        yield
    finally:
        with _guard:
            if outer is None:
                del _private[me]
            else:
                _private[me] = outer
            if not _private:
                vars(random).update(_RANDOM)


def _call_random(name: str, /, *args: Any, **kwargs: Any) -> Any:
    generator = _private.get(threading.get_ident())
    return (_RANDOM[name] if generator is None else getattr(generator, name))(*args, **kwargs)


def _branch(seed: SeedSequence, *key: int) -> SeedSequence:
    """Like `seed.spawn`, which would give other seeds each time it is called."""
    return SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def _reseed(generator: Any, seed: SeedSequence) -> Callable[[], Any]:
    """Returns the function that undoes it."""
    if isinstance(generator, random.SystemRandom):  # it has no state
        return lambda: None
    if isinstance(generator, BitGenerator):
        undo = partial(setattr, generator, "state", generator.state)
        generator.state = type(generator)(seed).state
    elif hasattr(generator, "getstate"):
        undo = partial(generator.setstate, generator.getstate())
        generator.seed(seed.generate_state(4).tobytes())
    else:
        state = generator.get_state(legacy=False)
        undo = partial(generator.set_state, state)
        fresh = RandomState(getattr(np.random, state["bit_generator"])(seed))
        generator.set_state(fresh.get_state(legacy=False))
    return undo


def _reachable(root: Any, passed_over: tuple[type, ...]) -> list[Any]:
    """The objects that `root` holds or names, nearest first, in an order that pickling keeps."""
    reached, seen = [root], {id(root)}
    for item in islice(reached, _MOST_OBJECTS):
        for part in islice(_parts(item), _MOST_ENTRIES):
            if id(part) not in seen and not isinstance(part, passed_over):
                seen.add(id(part))
                reached.append(part)
    return reached


def _parts(item: Any) -> Iterable[Any]:
    if isinstance(item, Generator):
        return [item.bit_generator]
    if isinstance(item, list | tuple | dict):
        return item.values() if isinstance(item, dict) else item
    if isinstance(item, FunctionType):
        return _named_by(item)
    if isinstance(item, MethodType | BuiltinMethodType):
        return [item.__self__, getattr(item, "__func__", None)]
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, type):
        return [*_by_name(vars(item)), *item.__bases__] if _is_users_code(item) else []
    if isinstance(item, (ModuleType, *_GENERATORS)) or _package(type(item)) == "casadi":
        return []
    attributes = dict(getattr(item, "__dict__", {}))
    attributes |= {name: getattr(item, name, None) for name in getattr(type(item), "__slots__", ())}
    return [*_by_name(attributes), type(item)]


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The defaults of a function, the variables that it encloses, and the globals that it uses."""
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            yield cell.cell_contents
    if _is_users_code(function):
        names = _names(function.__code__)
        for value in [function.__globals__.get(name) for name in names]:
            yield value
            if isinstance(value, ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES:
                yield from map(vars(value).get, names)


def _names(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for block in inner for name in _names(block))]


def _by_name(attributes: Any) -> list[Any]:
    return [attributes[name] for name in sorted(attributes, key=str)]


def _is_users_code(item: Any) -> bool:
    return isinstance(item, FunctionType | type) and _package(item) not in _LIBRARIES


def _package(item: FunctionType | type) -> str:
    return str(item.__module__).partition(".")[0]
