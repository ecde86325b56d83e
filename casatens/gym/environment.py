"""`StructureEnv`: any actuated structure as a Gymnasium environment."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ControlError, ModelError, SimulationError, unknown, warn
from ..mechanics import Model
from ..names import checked_names
from ..simulation.plausibility import all_finite
from ..simulation.simulator import Simulator
from ..structure import Structure
from . import arguments

if TYPE_CHECKING:
    from ..plotting.camera import LiveCamera

_UNBOUNDED = float(np.finfo(np.float32).max)  # Gymnasium's checker warns of an infinite bound
_OPTIONS = ("x0", "parameters")


class StructureEnv(gymnasium.Env):
    """A structure whose inputs an agent sets every `dt` s.

    An action has a number from -1 to 1 for each input, which stands for its lower to its upper
    bound. If the simulation fails, the episode is truncated with a warning, and ``info["error"]``
    says why. Episodes have no time limit; `gymnasium.wrappers.TimeLimit` adds one.

    Parameters
    ----------
    model : Structure or Model
        A structure gets ``control="rest_length"`` on every string. A model must have inputs, and
        the `parameters` that are randomized.
    reward : callable
        ``reward(simulator, before)`` for a step from the state `before` to that of the `Simulator`.
    observations : sequence of str, or callable, optional
        Names of signals, or ``observations(simulator)``, which returns an array. By default the
        model's state.
    terminated : callable, optional
        ``terminated(simulator)`` tells whether the episode is over.
    start : callable, optional
        ``start(rng)`` gives the starting state of an episode. By default it is `model.x0`.
    randomize : dict, optional
        Parameters to draw at each reset, which compiles nothing. ``{"b1.mass": (low, high)}`` is a
        uniform draw, and ``{"b1.mass": function}`` takes ``function(rng)``.
    bounds : (lower, upper) or dict, optional
        The range of the inputs, as for `simulate`. By default each member can go from no force to
        twice its force as drawn, and a winch under speed control to its `max_speed` either way.
    dt : float
        The time of one step, in s.
    tol : float
        The error allowed in one inner step, as for `simulate`.
    compile : bool
        Whether to compile the model, if there is a C compiler.
    render_mode : {None, "rgb_array"}
        With ``"rgb_array"``, `render` gives the frame of a film.

    Attributes
    ----------
    model : Model
    simulator : Simulator
    dt : float

    Examples
    --------
    >>> from casatens.gym import StructureEnv
    >>> env = StructureEnv(
    ...     casatens.load("tbar"),
    ...     reward=lambda simulator, before: -abs(simulator.signal("n3_vz")),
    ...     observations=["n3_z", "n3_vz"],
    ...     compile=False,
    ... )
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    >>> observation.shape
    (2,)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 20}  # noqa: RUF012

    def __init__(
        self,
        model: Structure | Model,
        reward: Callable[[Simulator, np.ndarray], float],
        observations: Iterable[str] | Callable[[Simulator], ArrayLike] | None = None,
        *,
        terminated: Callable[[Simulator], bool] | None = None,
        start: Callable[[np.random.Generator], ArrayLike] | None = None,
        randomize: Mapping[str, tuple[float, float] | arguments.Draw] | None = None,
        bounds: Any = None,
        dt: float = 0.05,
        tol: float = 1e-4,
        compile: bool = True,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ModelError(unknown("render_mode", render_mode, self.metadata["render_modes"]))
        if not (isinstance(dt, float | Real) and 0 < dt < math.inf):
            raise ModelError(f"dt is {dt!r}; give a positive number of seconds")
        if not isinstance(compile, bool | np.bool_):
            # To compile in the middle of an episode would change the last digits of a seeded run.
            raise ModelError(f"compile is {compile!r}; give True or False")
        self._reward = arguments.function("reward", reward, "simulator", "before")
        self._terminated = terminated and arguments.function("terminated", terminated, "simulator")
        self._start = start and arguments.function("start", start, "rng")
        self._draws = arguments.draws(randomize)
        self._observations: Any = observations
        if callable(observations):
            arguments.function("observations", observations, "simulator")
        elif observations is not None:
            self._observations = tuple(checked_names(observations, None, "observation"))

        self.model = arguments.as_model(model, list(self._draws))
        lower, upper = self._bounds = arguments.action_range(self.model, bounds)
        self._middle, self._reach = (lower + upper) / 2, (upper - lower) / 2
        self.simulator = Simulator(self.model, tol, compile=compile)
        self.dt, self.render_mode = float(dt), render_mode
        self.metadata = self.metadata | {"render_fps": 1 / self.dt}
        self.action_space = gymnasium.spaces.Box(-1, 1, self.model.u0.shape, np.float32)
        shape = self._observe().shape
        self.observation_space = gymnasium.spaces.Box(-_UNBOUNDED, _UNBOUNDED, shape, np.float64)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs that the actions -1 and 1 stand for, each of shape (inputs,)."""
        return self._bounds

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode. Returns the observation, and ``{"parameters": {name: value}}``.

        Parameters
        ----------
        seed : int, optional
            Seeds the generator that `start` and `randomize` draw from.
        options : dict, optional
            ``"x0"``, a state, and ``"parameters"``, a dict of values, replace what is drawn.
        """
        super().reset(seed=seed)
        options, rng = options or {}, self.np_random
        checked_names(list(options), _OPTIONS, "option")
        given = options.get("parameters", {})
        if not isinstance(given, Mapping):
            raise ModelError(f"the option 'parameters' is {given!r}; give a dict of values by name")
        parameters = {name: draw(rng) for name, draw in self._draws.items()} | dict(given)
        x0 = self._start(rng) if self._start else None
        self.simulator.reset(options.get("x0", x0), parameters=parameters)
        return self._observe(), {"parameters": parameters}

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Hold an action for `dt` s. Returns observation, reward, terminated, truncated and info.

        Parameters
        ----------
        action : (inputs,) array_like
            Numbers beyond -1 and 1 are clipped.
        """
        simulator, before = self.simulator, self.simulator.x
        try:
            simulator.step(self._inputs(action), self.dt)
        except SimulationError as error:
            warn(f"the episode was truncated, because {error}")
            return self._observe(), 0.0, False, True, {"error": str(error)}
        reward = self._reward(simulator, before)
        if not (isinstance(reward, float | Real | np.bool_) and math.isfinite(reward)):
            raise ModelError(
                f"reward returned {reward!r} at t = {simulator.t:g} s; it must return a number"
            )
        over = bool(self._terminated and self._terminated(simulator))
        return self._observe(), float(reward), over, False, {}

    def render(self) -> Any:
        """The present picture as (560, 640, 3) bytes; None if there is no `render_mode`."""
        if self.render_mode is None:
            return None
        simulator, strings = self.simulator, self.model.structure.strings
        tensions = simulator.signal([f"{name}_tension" for name in strings.names])
        return self._camera.frame(
            self.model.positions(simulator.x, simulator.t), tensions, simulator.t
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_camera"}

    @cached_property
    def _camera(self) -> LiveCamera:
        from ..plotting.camera import LiveCamera  # training need not wait for matplotlib

        return LiveCamera(self.model.structure)

    def _inputs(self, action: Any) -> np.ndarray:
        count = len(self._middle)
        try:
            values = np.asarray(action, dtype=float).reshape(count).clip(-1, 1)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if not all_finite(values):
            raise ControlError(f"the action is {action!r}; give {count} numbers from -1 to 1")
        return self._middle + values * self._reach

    def _observe(self) -> np.ndarray:
        wanted, simulator = self._observations, self.simulator
        if not callable(wanted):
            return np.array(simulator.x if wanted is None else simulator.signal(wanted))
        observation = np.array(wanted(simulator), dtype=float, ndmin=1)
        if not all_finite(observation):
            raise ModelError(
                f"observations returned {observation} at t = {simulator.t:g} s; "
                "it must return finite numbers"
            )
        return observation
