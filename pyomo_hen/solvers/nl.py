"""The NL file by which SCIP and POUNCE get a model."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def nl_file(model: Any) -> Iterator[tuple[Path, Any]]:
    """The file, in a folder of its own, and the NL writer's lists of its variables and rows."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as stream:
            info = NLWriter().write(
                model,
                stream,
                linear_presolve=False,
                scale_model=False,
                export_defined_variables=False,
                skip_trivial_constraints=True,
            )
        yield path, info
