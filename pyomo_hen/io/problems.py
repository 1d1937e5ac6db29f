"""Loading and saving problems."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pyomo_hen.core.errors import InputError, located, suggestion
from pyomo_hen.core.problem import Problem
from pyomo_hen.io.files import read_json, read_text, write_atomically, write_json
from pyomo_hen.io.schema import problem_from_dict, problem_to_dict

_CASES = Path(__file__).parent.parent / "cases"


def cases() -> list[str]:
    """The names of the bundled benchmark problems."""
    return sorted(path.stem for path in _CASES.glob("*.toml"))


def load(source: str | os.PathLike, **settings: Any) -> Problem:
    """Read a problem from a file, or a bundled case by name.

    `settings` replace what the file says, as in `Problem.replace`.
    """
    path = Path(source)
    with located(source):
        if not path.is_file() and str(source) in cases():
            path = _CASES / f"{source}.toml"
        elif not path.exists() and not path.suffix:
            raise InputError(f"no such file or bundled case; {suggestion(source, cases())}")
        if path.suffix.lower() == ".json":
            data = read_json(path)
        else:
            try:
                data = tomllib.loads(read_text(path))
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"it is not valid TOML: {error}") from None
        return problem_from_dict(data).replace(**settings)


def save_problem(problem: Problem, path: str | os.PathLike) -> None:
    """Write a problem as TOML, or as JSON if the name ends in .json."""
    if Path(path).suffix.lower() == ".json":
        write_json(path, problem_to_dict(problem))
    else:
        import tomli_w

        write_atomically(path, tomli_w.dumps(problem_to_dict(problem)))
