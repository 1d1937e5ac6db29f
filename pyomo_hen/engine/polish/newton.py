"""A small NLP solver for the polish: an augmented Lagrangian, minimised by Newton steps.

It needs no feasible start, no interior and no independent constraints, and networks at their
pinch have none of the three.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.means import mean_slopes
from pyomo_hen.engine.model import record
from pyomo_hen.engine.polish.functions import ARGUMENTS, along, differentiate

NLP_ROW = np.dtype(
    [(name, "i8") for name in ("first", "last", "first_term", "last_term")]
    + [(name, "f8") for name in ("constant", "low", "high", "scale")]
    + [(name, "f8") for name in ("linear", "rate", "value", "dual", "new_dual")]
)
# `factor * (x[variable] / mean(a, b))**exponent`, where a and b are the values of linear rows.
# With the mean ZONED, it is the value of `functions[a]`, or with no variable the term is that.
ZONED = -1
TERM = np.dtype(
    [(name, "i8") for name in ("variable", "a", "b", "mean")]
    + [(name, "f8") for name in ("factor", "exponent", "floor")]
)
_FEASIBLE = 1e-11
_STRAIGHT_BELOW = 1e-10  # a concave power has no slope at zero
_FIRST_PENALTY, _LAST_PENALTY = 1e3, 1e9
_MOST_ROUNDS = 20
_SHORT_ROW = 8
_MOST_WORK, _SLICE = 2 * 10**9, 5 * 10**7  # compiled code cannot be interrupted within a slice
_PROGRESS = record("round iteration", "penalty damping violation")


class Program(NamedTuple):
    """Minimise row 0 with the other rows in their ranges. A row is linear, plus its terms."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    terms: np.ndarray
    functions: np.ndarray  # of FUNCTION
    curves: np.ndarray  # as in `Model`
    slopes: np.ndarray  # work space for one term: its second derivatives, and last its first
    low: np.ndarray
    high: np.ndarray


@helper
def _power(term: np.record, ratio: float) -> tuple[float, float, float]:
    """A term's value at `ratio`, and its first and second derivative."""
    if term.exponent == 1:
        return term.factor * ratio, term.factor, 0.0
    at = max(ratio, _STRAIGHT_BELOW)
    value = term.factor * at**term.exponent
    slope = term.exponent * value / at
    curvature = (term.exponent - 1) * slope / at if ratio > _STRAIGHT_BELOW else 0.0
    return value + slope * (ratio - at), slope, curvature


@helper
def _merit(
    program: Program, x: np.ndarray, step: np.ndarray, length: float, penalty: float
) -> tuple[float, float]:
    """The augmented Lagrangian at `x + length * step`, and its slope along the step."""
    rows = program.rows
    total = total_rate = 0.0
    for r in range(len(rows)):
        row = rows[r]
        value, rate = row.linear + length * row.rate, row.rate
        for t in range(row.first_term, row.last_term):
            term = program.terms[t]
            if term.mean == ZONED:
                mean, mean_rate = along(program.functions[term.a], program.curves, rows, length)
                if term.variable < 0:
                    value, rate = value + mean, rate + mean_rate
                    continue
            else:
                one, two = rows[term.a], rows[term.b]
                a, b = one.linear + length * one.rate, two.linear + length * two.rate
                mean, by_a, by_b = mean_slopes(term.mean, max(a, term.floor), max(b, term.floor))
                mean_rate = by_a * one.rate * (a > term.floor) + by_b * two.rate * (b > term.floor)
            ratio = (x[term.variable] + length * step[term.variable]) / mean
            part, slope, _ = _power(term, ratio)
            value += part
            rate += slope * (step[term.variable] - ratio * mean_rate) / mean
        row.value = value
        if r == 0:
            row.new_dual = row.scale
            total += row.scale * value
        else:
            row_penalty = penalty * row.scale**2
            shifted = value + row.dual / row_penalty
            excess = shifted - min(max(shifted, row.low), row.high)
            row.new_dual = row_penalty * excess
            total += row.new_dual * excess / 2
        total_rate += row.new_dual * rate
    return total, total_rate


@helper
def _add_outer(
    program: Program, hessian: np.ndarray, one: np.record, two: np.record, weight: float
) -> None:
    for i in range(one.first, one.last):
        for j in range(two.first, two.last):
            product = weight * program.values[i] * program.values[j]
            hessian[program.columns[i], program.columns[j]] += product


@helper
def _differentiate_mean(program: Program, term: np.record) -> float:
    """A mean of two rows. Its derivatives go to `program.slopes`."""
    one, two, slopes = program.rows[term.a].linear, program.rows[term.b].linear, program.slopes
    a, b = max(one, term.floor), max(two, term.floor)
    mean, by_a, by_b = mean_slopes(term.mean, a, b)
    # A homogeneous mean's three second derivatives follow from one.
    curve = (mean_slopes(term.mean, a * 1.0001, b)[1] - by_a) * a * 1e4
    turn_a, turn_b = (one > term.floor) / a, -1.0 * (two > term.floor) / b
    slopes[-1, 0], slopes[-1, 1] = by_a * (one > term.floor), by_b * (two > term.floor)
    slopes[0, 0], slopes[1, 1] = curve * turn_a**2, curve * turn_b**2
    slopes[0, 1] = slopes[1, 0] = curve * turn_a * turn_b
    return mean


@helper
def _add_term(
    program: Program,
    term: np.record,
    x: np.ndarray,
    new_dual: float,
    normal: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Add a term's gradient to `normal`, and `new_dual` times its curvature to `hessian`."""
    slopes, v, count = program.slopes, term.variable, 2
    if term.mean == ZONED:
        function, count = program.functions[term.a], ARGUMENTS
        mean = differentiate(function, program.curves, program.rows, slopes)
        first, apart = function.row, function.apart
    else:
        mean, first, apart = _differentiate_mean(program, term), term.a, term.b - term.a
    by_mean, mixed, twice = 1.0, 0.0, 0.0
    if v >= 0:
        ratio = x[v] / mean
        _, slope, curvature = _power(term, ratio)
        by_mean = -slope * ratio / mean
        mixed = -new_dual * (curvature * ratio + slope) / mean**2
        twice = new_dual * ratio * (curvature * ratio + 2 * slope) / mean**2
        normal[v] += slope / mean
        hessian[v, v] += new_dual * curvature / mean**2
    for one in range(count):
        row, by = program.rows[first + one * apart], slopes[-1, one]
        for i in range(row.first, row.last):
            column, rate = program.columns[i], by * program.values[i]
            normal[column] += by_mean * rate
            hessian[v, column] += mixed * rate
            hessian[column, v] += mixed * rate
        for two in range(count):
            weight = twice * by * slopes[-1, two] + new_dual * by_mean * slopes[one, two]
            if weight:
                _add_outer(program, hessian, row, program.rows[first + two * apart], weight)


@helper
def _differentiate(
    program: Program,
    x: np.ndarray,
    penalty: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
    normal: np.ndarray,
) -> None:
    count = len(x)
    for i in range(count):
        gradient[i] = normal[i] = 0.0
        for j in range(count):
            hessian[i, j] = 0.0
    for r in range(len(program.rows)):
        row = program.rows[r]
        if row.new_dual == 0 and row.low < row.high:
            continue
        row_penalty = penalty * row.scale**2 if r else 0.0
        if row.first_term == row.last_term and r:
            for i in range(row.first, row.last):
                gradient[program.columns[i]] += row.new_dual * program.values[i]
            _add_outer(program, hessian, row, row, row_penalty)
            continue
        for i in range(row.first, row.last):
            normal[program.columns[i]] = program.values[i]
        for t in range(row.first_term, row.last_term):
            _add_term(program, program.terms[t], x, row.new_dual, normal, hessian)
        for i in range(count):
            if normal[i] != 0 and r:
                weight = row_penalty * normal[i]
                for j in range(count):
                    hessian[i, j] += weight * normal[j]
        for i in range(count):
            gradient[i] += row.new_dual * normal[i]
            normal[i] = 0.0


@helper
def _newton_step(
    hessian: np.ndarray,
    gradient: np.ndarray,
    held: np.ndarray,
    damping: float,
    factor: np.ndarray,
    step: np.ndarray,
) -> tuple[bool, int]:
    """Solve by Cholesky for the variables not held: whether that worked, and the work done."""
    count = len(step)
    work = 4 * count**2
    for i in range(count):
        step[i] = -gradient[i]
        for j in range(i, count):
            factor[i, j] = hessian[i, j]
    for i in range(count):
        if held[i]:
            continue
        factor[i, i] += damping
        if not factor[i, i] > 0:
            return False, work
        for j in range(i + 1, count):
            if factor[i, j] != 0:
                share = factor[i, j] / factor[i, i]
                step[j] -= share * step[i]
                work += count - j + 20
                source, target = factor[i, j:], factor[j, j:]
                for k in range(count - j):
                    target[k] -= share * source[k]
    for i in range(count - 1, -1, -1):
        total = step[i]
        for j in range(i + 1, count):
            total -= factor[i, j] * step[j]
        step[i] = 0.0 if held[i] else total / factor[i, i]
    return True, work


@helper
def _set_direction(program: Program, x: np.ndarray, step: np.ndarray) -> None:
    for r in range(len(program.rows)):
        row = program.rows[r]
        linear, rate = row.constant, 0.0
        for i in range(row.first, row.last):
            linear += program.values[i] * x[program.columns[i]]
            rate += program.values[i] * step[program.columns[i]]
        row.linear, row.rate = linear, rate


@helper
def _line_search(
    program: Program, x: np.ndarray, step: np.ndarray, penalty: float, merit: float, slope: float
) -> float:
    """Move x along the step, to the strong Wolfe conditions or a bound. Gives the length."""
    far = 1.0
    for i in range(len(x)):
        if step[i] != 0:
            far = min(far, ((program.high[i] if step[i] > 0 else program.low[i]) - x[i]) / step[i])
    near, length = 0.0, far
    for attempt in range(50):
        value, rate = _merit(program, x, step, length, penalty)
        lower = value <= merit + 1e-4 * length * slope + 1e-14
        if lower and rate <= -0.5 * slope and (attempt == 0 or rate >= 0.5 * slope):
            near = length
            break
        if lower and rate < 0:
            near = length
        else:
            far = length
        length = (near + far) / 2 if near else far / 4
    for i in range(len(x)):
        x[i] = min(x[i] + near * step[i], program.high[i])
        if x[i] < program.low[i] + 1e-13:
            x[i] = program.low[i]
    return near


@helper
def _step_work(program: Program) -> int:
    """That of one step but for its factors. Long rows, as of many units on a stream, add much."""
    rows, work = program.rows, 1000 * (len(program.terms) + 8 * len(program.functions))
    for r in range(len(rows)):
        work += 50 + 3 * max(rows[r].last - rows[r].first - _SHORT_ROW, 0) ** 2 * (r > 0)
    for t in range(len(program.terms)):
        term = program.terms[t]
        is_zoned = term.mean == ZONED
        row = rows[program.functions[term.a].row if is_zoned else term.a]
        work += (50 if is_zoned else 12) * max(row.last - row.first - _SHORT_ROW, 0) ** 2
    return work


def minimise(program: Program, x: np.ndarray, stop: Callable[[], bool]) -> int:
    """Move x to a local minimum, unless `stop` says so. Gives the work done, in multiplications."""
    work, held = np.zeros((2 * len(x) + 3, len(x))), np.zeros(len(x), bool)
    progress, done = np.array([(0, 0, _FIRST_PENALTY, 1e-3, math.inf)], _PROGRESS), 0
    while True:
        done += _go_on(program, x, work, held, progress)
        if progress["round"][0] == _MOST_ROUNDS or done > _MOST_WORK or stop():
            return done


@outer
def _go_on(
    tables: Program, x: np.ndarray, work: np.ndarray, held: np.ndarray, progress: np.ndarray
) -> int:
    """Do a slice of the work. The progress has the last round once there is no more."""
    program, state = borrow(tables), progress[0]
    count, rows = len(x), program.rows
    hessian, factor = work[:count], work[count : 2 * count]
    gradient, step, normal = work[2 * count], work[2 * count + 1], work[2 * count + 2]
    penalty, damping, violation, done = state.penalty, state.damping, state.violation, 0
    first_round, first_iteration, state.round = state.round, state.iteration, _MOST_ROUNDS
    step_work = _step_work(program)
    for number in range(first_round, _MOST_ROUNDS):
        slope, length = -math.inf, 1.0
        for iteration in range(first_iteration * (number == first_round), 60 + 2 * count):
            _set_direction(program, x, step)
            merit = _merit(program, x, step, 0.0, penalty)[0]
            if length == 0 or (slope > -1e-11 and length == 1) or iteration == 59 + 2 * count:
                break
            if done > _SLICE:
                state.round, state.iteration = number, iteration
                state.penalty, state.damping, state.violation = penalty, damping, violation
                return done
            done += step_work
            _differentiate(program, x, penalty, gradient, hessian, normal)
            for i in range(count):
                held[i] = x[i] <= program.low[i] if gradient[i] > 0 else x[i] >= program.high[i]
            again = True
            while again:
                solved, effort = _newton_step(hessian, gradient, held, damping, factor, step)
                again, done = not solved, done + effort
                if again:
                    damping = max(10 * damping, 1e-4)
                    if damping > 1e20:
                        return done
                    continue
                slope = 0.0
                for i in range(count):
                    slope += gradient[i] * step[i]
                    if step[i] and (
                        x[i] >= program.high[i] if step[i] > 0 else x[i] <= program.low[i]
                    ):
                        held[i] = again = True
            _set_direction(program, x, step)
            length = _line_search(program, x, step, penalty, merit, slope)
            damping = max(damping / 4, 1e-15 * penalty, 1e-9)
        previous, violation = violation, 0.0
        for r in range(1, len(rows)):
            row = rows[r]
            violation = max(violation, abs(row.new_dual - row.dual) / (penalty * row.scale))
            row.dual = row.new_dual
        if violation < _FEASIBLE or (penalty >= 1e7 and violation > max(0.7 * previous, 1e-6)):
            break
        if violation > 0.03 * previous or violation < 1e-6:
            penalty = min(10 * penalty, _LAST_PENALTY)
    return done
