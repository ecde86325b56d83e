"""The nonlinear program behind `trim`.

The unknowns are the positions, the multipliers, the inputs and the states that they drive. The
nodes balance, the constraints hold and no state changes. The program minimizes

    mean (displacement / L)² + ε Σ (change of an actuator's tension / F)²
    + Σ (what a string lacks of a least tension) / F + price Σ |miss of a target|,

where L and F are a typical length and force. Targets have a price and are no constraints, so one
that cannot be held still gives the nearest rest, and the limit that stops it there.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..mechanics.assembly import Point
from ..mechanics.element import Expr
from ..mechanics.scales import member_column
from ..mechanics.signals import Signals
from ..statics.constrained import Split
from ..statics.pose import Pose
from ..statics.rigidity import rigid_body_motions, rigid_fields
from ..statics.shares import ONE_SIDED

_EFFORT = 1e-3  # ε
_LEAST_TENSION = 0.1  # of a string's own as drawn, or of a typical one
_SHORTEST = 1e-3  # the least rest length, as a fraction of the drawn length
_GRIP = 0.9999  # of a foot's friction cone
_HELD = 1e-9  # the largest miss of a target, in L or F
_MODES = 12  # solves, while passive strings go slack or taut

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-11,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 0,
    "mu_init": 1e-3,
    "max_iter": 400,
}


@dataclass(frozen=True)
class Rest:
    """A solution. `missed` is 0 for each target that it holds, and `obstacle` words a limit."""

    pose: Pose
    unknowns: np.ndarray
    values: np.ndarray
    missed: np.ndarray
    obstacle: str


class RestProblem:
    """The rests near a starting pose, in which the signals `names` should have the `targets`."""

    def __init__(
        self, start: Pose, names: list[str], targets: np.ndarray, bounds: tuple[Any, Any]
    ) -> None:
        self.start, self.names, self.targets = start, names, targets
        equations, frame = start.equations, start.frame
        self._unknowns: list[tuple[Expr, np.ndarray, float]] = []
        self._rows: list[tuple[Expr, float, str]] = []
        self._actuated = list(equations.options.actuated)
        structure = start.structure
        self._pulls = np.r_[np.zeros(len(structure.bars), bool), structure.strings.tension_only]
        self._length = length = equations.scales.length
        self._force = force = _typical_force(start)
        # A string that has an input stays on its taut side, and is kept from pushing by a limit.
        self._driven = np.isin(frame.switch_members, self._actuated)
        self._mode = start.point.mode.copy()
        self._mode[frame.flags[self._driven]] = 1
        mode, price = equations.sym.sym("mode", len(self._mode)), equations.sym.sym("price")

        shift = self._unknown(np.zeros(equations.size))
        point, driven = self._point(start.point.q + length * shift, mode)
        wanted = "force", "jacobian", "constraint", "state_rate", "tension"
        forces, jacobian, gaps, rates, tensions = equations.evaluate(point, *wanted)
        rows, adrift = equations.rows, ca.DM(_adrift(start))
        # The drift of a free structure is pinned, by forces that turn out as 0.
        pins = adrift @ self._unknown(np.zeros(adrift.size2()))
        self._require((jacobian.T @ point.multipliers - forces) / force + pins)
        self._require(adrift.T @ shift)
        self._require((gaps / equations.row_lengths)[rows, :] / length)
        self._require(rates[driven, :] / (length * equations.scales.frequency))
        self._limit_inputs(point, tensions, bounds)
        self._keep_feet(point)

        signals, still = Signals(equations), type(shift).zeros(equations.size)
        values = signals.express(point, names, motion=(still, point.multipliers))
        kinds = [signals.outputs.locate(name)[0] for name in names]
        self._units = np.where(np.isin(kinds, ["tension", "reaction"]), force, length)
        over, under = (self._unknown(np.zeros(len(names)), lowest=0) for _ in range(2))
        self._require((values - targets) / self._units - over + under)
        change = (tensions - start.tensions)[self._actuated, :] / force
        cost = ca.sumsqr(shift) / len(start.positions) + _EFFORT * ca.sumsqr(change)
        cost += self._slackness(tensions) + price * ca.sum1(over + under)

        x, g = (ca.vertcat(*(row[0] for row in table)) for table in (self._unknowns, self._rows))
        program = {"x": x, "p": ca.vertcat(mode, price), "f": cost, "g": ca.densify(g)}
        options = {"print_time": False, "show_eval_warnings": False, "ipopt": _IPOPT}
        self._solver = ca.nlpsol("trim", "ipopt", program, options)
        self._read = ca.Function("rest", [x, mode], [point.q, point.w, point.u, values])

    def solve(self, price: float, before: Rest | None = None) -> Rest | None:
        """The best rest, or None if none is found. It may start from one found `before`."""
        start, frame, mode = self.start, self.start.frame, self._mode.copy()
        guess = np.concatenate([row[1] for row in self._unknowns])
        lowest = np.concatenate([np.full(len(row[1]), row[2]) for row in self._unknowns])
        upper = np.concatenate([np.full(row[0].numel(), row[1]) for row in self._rows])
        passive = frame.flags[~self._driven & (frame.kinds == "slack")]
        if before is not None:
            guess, mode[passive] = before.unknowns, before.pose.point.mode[passive]
        for _ in range(_MODES):
            found = self._solver(x0=guess, p=np.r_[mode, price], lbx=lowest, lbg=0, ubg=upper)
            if not self._solver.stats()["success"]:
                return None
            guess = found["x"].full().ravel()
            q, w, u, values = (part.full().ravel() for part in self._read(guess, mode))
            pose = start.moved(q, w, u)
            if pose.balanced:
                missed = np.abs(values - self.targets) / self._units
                return Rest(pose, guess, values, missed * (missed > _HELD), self._obstacle(found))
            if np.array_equal(mode[passive], pose.point.mode[passive]):
                break
            mode[passive] = pose.point.mode[passive]
        return None

    def _unknown(self, guess: np.ndarray, lowest: float = -np.inf) -> Expr:
        self._unknowns.append((self.start.equations.sym.sym("x", len(guess)), guess, lowest))
        return self._unknowns[-1][0]

    def _require(self, values: Expr, limit: str | None = None) -> None:
        """Hold values at 0 or, given the words for that `limit`, above it."""
        self._rows.append((ca.vec(values), 0 if limit is None else np.inf, limit or ""))

    def _obstacle(self, found: dict[str, Any]) -> str:
        words = np.array([row[2] for row in self._rows for _ in range(row[0].numel())])
        reached = (words != "") & (found["g"].full().ravel() < 1e-6)
        worth = np.where(reached, np.abs(found["lam_g"].full().ravel()), 0)
        return str(words[worth.argmax()]) if worth.max() > 1e-3 else ""

    def _point(self, q: Expr, mode: Expr) -> tuple[Point, list[int]]:
        """The point that the unknowns describe, and the states whose rates must be brought to 0.

        A rest length is written as its member's length less a stretch of about F / K. The forces
        then depend gently on the positions, however stiff the cables are.
        """
        start, equations, actuated = self.start, self.start.equations, self._actuated
        sym, lengths = equations.sym, equations.row_lengths[equations.rows]
        multipliers = sym.zeros(len(equations.row_lengths))
        if equations.rows:
            drawn = start.multipliers[equations.rows] * lengths / self._force
            multipliers[equations.rows] = self._unknown(drawn) * self._force / lengths
        u, w, data = (sym(ca.DM(x)) for x in (start.point.u, start.point.w, start.point.data))
        point = Point(sym(0), q, sym.zeros(equations.size), u, mode, data, multipliers, w)
        names, winches = equations.assembly.state_names, {}
        if equations.options.control == "force_density":
            unit = self._force / self._length
            u = unit * self._unknown(start.point.u / unit)
        else:
            quantities = start.evaluate("axial_stiffness", "rest_length", mode=self._mode)
            stiffness, drawn = (values[actuated] for values in quantities)
            units = self._force / np.maximum(stiffness, self._force / self._length)
            stretch = (start.lengths[actuated] - drawn) / units
            stretch = self._unknown(
                np.where(self._pulls[actuated], np.maximum(stretch, 0), stretch)
            )
            rest = equations.evaluate(point, "length")[0][actuated] - units * stretch
            u = rest if equations.options.control == "rest_length" else 0 * u
            for k, member in enumerate(actuated):
                if (name := f"{start.frame.members[member]}_rest_length") in names:
                    winches[names.index(name)] = rest[k]
        driven = []
        if equations.states:
            w = w + ca.DM(start.states.following.tocsc()) @ (q - start.point.q)
            settled = {*winches, *start.frame.contacts.states.ravel()}
            driven = [k for k in np.flatnonzero(start.states.driven).tolist() if k not in settled]
            for k, value in winches.items():
                w[k] = value
            if driven:
                w[driven] = self._length * self._unknown(start.point.w[driven] / self._length)
        return point._replace(u=u, w=w), driven

    def _limit_inputs(self, point: Point, tensions: Expr, bounds: tuple[Any, Any]) -> None:
        start, control = self.start, self.start.equations.options.control
        rest_lengths = start.equations.evaluate(point, "rest_length")[0]
        unit = self._force / self._length if control == "force_density" else self._length
        for k, member in enumerate(self._actuated):
            name, pulls = repr(start.frame.members[member]), self._pulls[member]
            if pulls:
                self._require(tensions[member] / self._force, f"string {name} goes slack")
            if control != "force_density":
                left = rest_lengths[member] / start.lengths[member] - _SHORTEST
                self._require(left, f"{name} has no rest length left")
            for sign, bound in zip((1, -1), (bounds[0][k], bounds[1][k]), strict=True):
                implied = sign > 0 and bound == 0 and (pulls or control != "force_density")
                if np.isfinite(bound) and not (implied or control == "winch_speed"):
                    limit = f"the input of {name} reaches its bound of {bound:.6g}"
                    self._require(sign * (point.u[k] - bound) / unit, limit)

    def _keep_feet(self, point: Point) -> None:
        """Nodes on the ground stay there, within their friction cones, and others stay clear."""
        start, contacts = self.start, self.start.frame.contacts
        if not len(contacts):
            return
        pressures = start.equations.evaluate(point, ONE_SIDED[1])[0] / self._force
        stiffnesses = contacts.values("stiffness", start.point.data) / self._force
        for k, (switch, friction) in enumerate(
            zip(contacts.touch.tolist(), start.friction, strict=True)
        ):
            node, pressure = (
                f"node {start.structure.nodes.names[contacts.nodes[k]]!r}",
                pressures[switch],
            )
            if not start.switched_on[switch]:
                self._require(-pressure / stiffnesses[k] / self._length, f"{node} meets the ground")
                continue
            self._require(pressure, f"{node} lifts off the ground")
            if friction:
                shear = ca.sumsqr(stiffnesses[k] * point.w[contacts.states[k].tolist()])
                self._require((_GRIP * friction * pressure) ** 2 - shear, f"{node} starts to slide")

    def _slackness(self, tensions: Expr) -> Expr:
        """What the strings that are taut as drawn, or that have an input, lack of their least."""
        drawn = self.start.tensions / self._force
        taut = self._pulls & (drawn > 0)
        typical = np.median(drawn[taut]) if taut.any() else 1.0
        least = _LEAST_TENSION * np.where(drawn > 1e-6, np.minimum(drawn, typical), typical)
        taut[self._actuated] = self._pulls[self._actuated]
        strings = np.flatnonzero(taut).tolist()
        lack = self._unknown(np.zeros(len(strings)), lowest=0)
        self._require(tensions[strings, :] / self._force + lack - least[strings], "")
        return ca.sum1(lack)


def _typical_force(start: Pose) -> float:
    """The largest as drawn or, where nothing is loaded, that of a small strain."""
    stretched = 1e-3 * member_column(start.structure, "stiffness") * start.lengths
    forces = np.abs(np.concatenate([start.tensions, start.load]))
    return float(forces.max() if forces.max() > 1e-6 * stretched.max() else stretched.max()) or 1.0


def _adrift(start: Pose) -> np.ndarray:
    """Columns of unit size: the momenta of the rigid motions on which no load ever does work."""
    motions, free = rigid_body_motions(start), start.equations.free
    if not motions.size:
        return motions
    centre, length = start.positions.mean(axis=0), start.equations.scales.length

    def fields(pose: Pose) -> np.ndarray:
        return rigid_fields((pose.positions - centre) / length)[free]

    mixes, random, works = Split.of(fields(start)).inverse @ motions, np.random.default_rng(0), []
    for _ in range(8):
        nudge = 1e-2 * length * random.standard_normal(len(free))
        pose = start.moved(start.point.q + nudge, start.point.w)
        size = np.linalg.norm(pose.load) + 1e-6 * np.abs(pose.tensions).max() + 1e-300
        works.append(pose.load @ fields(pose) @ mixes / size)
    momenta = start.evaluate("mass")[0] @ motions @ Split.of(np.array(works)).null
    return np.asarray(momenta / np.linalg.norm(momenta, axis=0))
