"""The NL file by which SCIP and POUNCE get a model."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Constraint, Objective
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.solvers.models import load_values
from pyomo_hen.solvers.rows import excess, limits_of


def write_nl(model: Any, stream: TextIO) -> Any:
    """Write the model as it stands, and return the NL writer's lists of its variables and rows."""
    try:
        return _write(model, stream)
    except InfeasibleConstraintException:
        # Local solvers end a hair outside bounds, where users fix what they found.
        rows = model.component_data_objects((Constraint, Objective), active=True)
        fixed = (v for row in rows for v in identify_variables(row.expr) if v.fixed)
        near = [(v, v.value) for v in fixed if _is_just_outside(v)]
        if not near:
            raise
    try:
        for variable, level in near:
            low, high = limits_of(variable)
            variable.set_value(min(max(level, low), high), skip_validation=True)
        return _write(model, stream)
    finally:
        load_values(near)


def _is_just_outside(variable: Any) -> bool:
    level = variable.value
    return 0 < excess(level, *limits_of(variable)) <= RELATIVE_TOLERANCE * max(abs(level), 1e-2)


def _write(model: Any, stream: TextIO) -> Any:
    from pyomo.repn.plugins.nl_writer import NLWriter

    return NLWriter().write(
        model,
        stream,
        linear_presolve=False,
        scale_model=False,
        export_defined_variables=False,
        skip_trivial_constraints=True,
    )


@contextmanager
def nl_file(model: Any) -> Iterator[tuple[Path, Any]]:
    """The file, in a folder of its own, and the lists of `write_nl`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as stream:
            info = write_nl(model, stream)
        yield path, info
