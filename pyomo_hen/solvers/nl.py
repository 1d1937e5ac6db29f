"""The NL file by which SCIP and POUNCE get a model."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO


def write_nl(model: Any, stream: TextIO) -> Any:
    """Write the model as it stands, and return the NL writer's lists of its variables and rows."""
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
