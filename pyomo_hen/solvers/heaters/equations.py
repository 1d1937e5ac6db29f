"""Rows of a flowsheet as one NLP that is read once, and solved many times."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import DeveloperError, InfeasibleConstraintException

from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.models import load_values
from pyomo_hen.solvers.pounce import read_into_pounce, solve_in_process
from pyomo_hen.solvers.presolve import Form, Row, form_of
from pyomo_hen.solvers.reduced import OPTIONS, PUSHES, ScaledNlp, are_traces, model_of
from pyomo_hen.solvers.rows import limits_of

_MET = 1e-8  # of a row's largest term
_SINGULAR = 1e11  # a condition number
_BARRIERS = 1e-6, 1e-2  # the first keeps to the start, and the second copes with a poor one
_ATTEMPTS = 2
_OPTIONS = OPTIONS | {"max_iter": 100}


class Determined(NamedTuple):
    """If it `is_unique`, each block of equations is linear once those before it are solved."""

    columns: list[int]
    rows: list[int]
    is_unique: bool


def row_of(constraint: Any) -> Row:
    """With its variables fixed or free as they are now."""
    return Row(form_of(constraint.body), *limits_of(constraint), constraint)


class Equations:
    """Points are arrays over `variables`. `bounds` and `limits` may be changed between solves."""

    def __init__(self, rows: Sequence[Row]) -> None:
        rows = [row for row in rows if row.form.variables]
        variables = {id(v): v for row in rows for v in row.form.variables}
        for variable in variables.values():
            if variable.value is None:
                start_inside(variable)
        try:
            self._functions, info = read_into_pounce(model_of(Form(0.0, []), rows, len(variables)))
        except (ValueError, DeveloperError, InfeasibleConstraintException) as error:
            reason = " ".join(str(error).split())[:200]
            raise InputError(f"POUNCE cannot read the flowsheet ({reason})") from None
        self.rows, self.variables = [rows[row.index()] for row in info.constraints], info.variables
        self._columns = {id(variable): k for k, variable in enumerate(self.variables)}
        self.bounds = np.array([limits_of(variable) for variable in self.variables], dtype=float)
        self.limits = np.array([(row.low, row.high) for row in self.rows], dtype=float)
        self._constants = np.array([row.form.constant for row in self.rows])

    def column(self, variable: Any) -> int | None:
        return self._columns.get(id(variable))

    def present(self) -> np.ndarray:
        return np.array([variable.value for variable in self.variables], dtype=float)

    def load(self, point: np.ndarray) -> None:
        load_values(list(zip(self.variables, point.tolist(), strict=True)))

    def _scaled(self, start: np.ndarray) -> ScaledNlp:
        units = np.maximum(np.abs(start), 1.0)
        return ScaledNlp(self._functions, start, units, np.zeros(len(self.rows), bool), 1.0)

    def _limits(self, nlp: ScaledNlp) -> np.ndarray:
        return (self.limits - self._constants[:, None]) / nlp.row_units[:, None]

    def misses(self, point: np.ndarray) -> np.ndarray:
        """How far each row is from its limits, as a share of its largest term."""
        with np.errstate(all="ignore"):
            nlp = self._scaled(point)
            levels, (low, high) = nlp.constraints(np.zeros(len(point))), self._limits(nlp).T
            return np.nan_to_num(np.maximum(low - levels, levels - high), nan=math.inf)

    def holds(self, point: np.ndarray) -> bool:
        return bool((self.misses(point) <= _MET).all())

    def solve(self, start: np.ndarray, column: int = 0, sign: float = 0.0) -> np.ndarray | None:
        """A point near the start; with a `sign`, a local minimum of that times one variable."""
        for barrier in _BARRIERS:
            point, bounds = start, self.bounds.copy()
            bounds[are_traces(start, bounds[:, 0]), 0] = -math.inf
            for _ in range(_ATTEMPTS):  # in better units, or with the bounds that it broke
                point, converged = self._descend(point, bounds, column, sign, barrier)
                if not np.isfinite(point).all():
                    break
                if (broken := point < self.bounds[:, 0] - _MET).any():
                    point, bounds[broken] = start, self.bounds[broken]
                elif (converged or not sign) and self.holds(point):
                    return np.clip(point, *self.bounds.T)
        return None

    def _descend(
        self, start: np.ndarray, bounds: np.ndarray, column: int, sign: float, barrier: float
    ) -> tuple[np.ndarray, bool]:
        start = np.clip(start, *bounds.T)
        options = {**_OPTIONS, "mu_init": barrier, **dict.fromkeys(PUSHES, barrier)}
        with np.errstate(all="ignore"):
            nlp = self._scaled(start)
            room = (bounds - start[:, None]) / nlp.units[:, None]
            callbacks, monitor = _Goal(nlp, column, sign), Monitor(Options(math.inf))
            steps, converged = solve_in_process(
                callbacks, room, self._limits(nlp), monitor, **options
            )
        if monitor.interrupted:
            raise KeyboardInterrupt
        return np.clip(nlp.point(steps), *bounds.T), converged

    def determined(self, point: np.ndarray) -> Determined:
        """The columns that the equations leave no freedom at a solution, and rows that say so.

        They are in the blocks of the Dulmage-Mendelsohn order that are square and not singular,
        and that follow only such blocks.
        """
        from pyomo.contrib.incidence_analysis.dulmage_mendelsohn import dulmage_mendelsohn
        from pyomo.contrib.incidence_analysis.triangularize import block_triangularize
        from scipy.sparse import coo_array, coo_matrix

        with np.errstate(all="ignore"):
            nlp = self._scaled(point)
            slopes, where = nlp.jacobian(np.zeros(len(point))), nlp.jacobianstructure()
        shape = len(self.rows), len(point)
        equal = np.flatnonzero(self.limits[:, 0] == self.limits[:, 1])
        matrix = coo_array((slopes, where), shape).tocsr()[equal]
        pattern = coo_array((np.ones(len(slopes)), where), shape).tocsr()[equal]
        by_row, by_column = dulmage_mendelsohn(coo_matrix(pattern))
        rows = np.array([*by_row.overconstrained, *by_row.square], dtype=int)
        columns = np.array([*by_column.overconstrained, *by_column.square], dtype=int)
        known: set[int] = set()
        used: list[int] = []
        blocks, pairs = list[np.ndarray](), nlp.hessianstructure()
        curved = coo_array((np.ones(len(pairs[0])), pairs), (len(point),) * 2).tocsr()
        order = (
            block_triangularize(coo_matrix(pattern[rows][:, columns])) if len(rows) else [[], []]
        )
        for own_rows, own in zip(*order, strict=True):
            own_rows, own = rows[own_rows], columns[own]
            follows_known = known.issuperset(set(pattern[own_rows].indices) - set(own))
            if follows_known and _is_regular(matrix[own_rows][:, own].toarray()):
                known.update(own.tolist())
                blocks.append(own)
                used += equal[own_rows].tolist()
        return Determined(sorted(known), used, not any(curved[b][:, b].nnz for b in blocks))

    def free_among(self, variables: Iterable[Any]) -> list[int]:
        """The columns of as many of these as can be held, with the earlier ones preferred."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import structural_rank

        where = self._functions.jacobian_structure()
        shape = len(self.rows), len(self.variables)
        pattern = coo_array((np.ones(len(where[0])), where), shape).tocsr()
        left, rank = np.ones(shape[1], bool), structural_rank(pattern)
        for column in (k for k in map(self.column, variables) if k is not None and left[k]):
            left[column] = False
            left[column] = structural_rank(pattern[:, left]) < rank
        return np.flatnonzero(~left).tolist()

    def without(self, rows: Iterable[int]) -> None:
        """Let these rows be anything."""
        self.limits[list(rows)] = -math.inf, math.inf


def _is_regular(block: np.ndarray) -> bool:
    if not np.isfinite(block).all() or not np.abs(block).max(axis=0).all():
        return False
    if len(block) == 1:
        return abs(block.item()) > 1 / _SINGULAR
    return bool(np.linalg.cond(block / np.abs(block).max(axis=0)) < _SINGULAR)


class _Goal:
    """POUNCE's callbacks. With no goal, a unit Hessian makes each of its steps the shortest."""

    def __init__(self, nlp: ScaledNlp, column: int, sign: float) -> None:
        self._nlp, self._slopes = nlp, np.zeros(len(nlp.units))
        self._slopes[column] = sign
        self._diagonal = np.full(len(nlp.units), 0.0 if sign else 1.0)
        self.constraints, self.jacobian = nlp.constraints, nlp.jacobian
        self.jacobianstructure = nlp.jacobianstructure

    def objective(self, steps: np.ndarray) -> float:
        return float(self._slopes @ steps) + self._nlp.objective(steps)

    def gradient(self, steps: np.ndarray) -> np.ndarray:
        return self._slopes + self._nlp.gradient(steps)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        diagonal = np.arange(len(self._slopes))
        return tuple(np.append(part, diagonal) for part in self._nlp.hessianstructure())

    def hessian(self, steps: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        return np.append(self._nlp.hessian(steps, multipliers, weight), self._diagonal)
