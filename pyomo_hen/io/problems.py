"""Loading and saving problems."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError, InputWarning, choice, located, printable, suggestion
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.io.files import (
    MAX_DEPTH,
    TOO_DEEP,
    identity,
    read_json,
    read_text,
    shallow,
    write_atomically,
    write_json,
)
from pyomo_hen.io.schema import problem_to_dict, require_known_format
from pyomo_hen.io.settings import COST_SETTINGS, SIDE_SETTINGS, as_utilities, problem_with_settings
from pyomo_hen.io.tables.measures import convert_temperature
from pyomo_hen.io.tables.numerals import DECIMALS
from pyomo_hen.io.tables.problem import problem_data
from pyomo_hen.io.tables.records import Context
from pyomo_hen.io.tables.sheets import SUFFIXES, Sheet, frame_sheet, read_sheets
from pyomo_hen.io.toml_text import problem_to_toml

_SWITCHES = ("join_segments", "contributions")
TABLE_SETTINGS = ("sheet", "decimal", "encoding", *_SWITCHES)
_OWN_SETTINGS = (*COST_SETTINGS, *SIDE_SETTINGS, *TABLE_SETTINGS)
_CASES = Path(__file__).parent.parent / "cases"
# tomllib's time and memory grow with the square of a key's depth.
_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}")


class LoadedProblem(NamedTuple):
    """A problem, and what was left out or assumed on the way to it."""

    problem: Problem
    notes: list[str]
    from_tables: bool


def cases(plants: bool = False) -> list[str]:
    """The names of the bundled benchmark problems.

    Args:
        plants: List the existing plants, for `rate` and `retrofit`, and not the new designs.
    """
    return sorted(path.stem for path in (_CASES / "plants" if plants else _CASES).glob("*.toml"))


def _case_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_CASES.rglob("*.toml"))}


def load(source: Any, *more: Any, **settings: Any) -> Problem:
    """Read a problem.

    Whatever went unused or was assumed comes as an `InputWarning`.

    Args:
        source: A TOML or JSON file, a saved result, a bundled case's name, a dict with a file's
            keys, or a table: a CSV, TSV or XLSX file, or a DataFrame.
        *more: Further tables of the same problem.
        **settings: These add to the source or replace what it says: any field of
            `Problem.replace`, and `fixed_cost`, `area_cost`, `exponent`, `annualization`,
            `default_h`, `utility` (one or a list) and `price` (by utility name). `sheet`,
            `decimal`, `encoding`, `join_segments` and `contributions` are for tables.
    """
    sources = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    return _announced(read_problem(sources, settings), stacklevel=3)


def load_dataframes(frames: Mapping[str, Any], settings: Mapping[str, Any]) -> Problem:
    sheets = [frame_sheet(frame, name) for name, frame in frames.items() if frame is not None]
    return _announced(read_problem(sheets, settings), stacklevel=4)


def _announced(loaded: LoadedProblem, stacklevel: int) -> Problem:
    """The problem, once its notes are passed as warnings to the user's code."""
    for note in loaded.notes:
        warnings.warn(InputWarning(note), stacklevel=stacklevel)
    return loaded.problem


def read_problem(sources: Sequence[Any], settings: Mapping[str, Any]) -> LoadedProblem:
    for name in settings:
        choice(
            name, "setting", [*(f.name for f in fields(Problem) + fields(Design)), *_OWN_SETTINGS]
        )
    # None clears a field such as `stages`. For the others it means "not given".
    optional = (*_OWN_SETTINGS, "emat", "hours", "temperature_unit")
    settings = {k: v for k, v in settings.items() if v is not None or k not in optional}
    for name in settings.keys() & _SWITCHES:
        if not isinstance(settings[name], bool):
            raise InputError(f"'{name}' must be True or False, not {settings[name]!r}")
        if not settings[name]:
            del settings[name]
    documents = [source for source in sources if not _is_table(source)]
    if sources and not documents:
        return _read_tables(sources, dict(settings))
    if len(sources) != 1:
        odd = f"{_label(documents[0])} is not a table; " if documents else ""
        raise InputError(f"{odd}give one TOML or JSON file, or else only CSV, TSV and XLSX files")
    notes: list[str] = []
    with located(_label(sources[0])):
        for name in settings.keys() & TABLE_SETTINGS:
            raise InputError(f"'{name}' is only for tables; leave it out")
        document, is_saved = _document(sources[0])
        problem = problem_with_settings(document, settings, notes)
        if not is_saved:
            _require_running(problem)
        return LoadedProblem(problem, notes, False)


def _require_running(problem: Problem) -> None:
    """One period of a problem may stand alone, but in a user's file such a 0 is a slip."""
    for position, stream in enumerate(problem.streams):
        if stream.is_off and all(each.streams[position].is_off for each in problem.scenarios):
            field = "duty" if stream.changes_phase else "fcp"
            raise InputError(
                f"stream {stream.name}: '{field}' must be greater than 0 in some period; "
                "correct it, or leave the stream out"
            )


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_table(source: Any) -> bool:
    if _is_path(source):
        return Path(source).suffix.lower() in SUFFIXES
    return isinstance(source, Sheet) or hasattr(source, "columns")


def _label(source: Any) -> str:
    if isinstance(source, Sheet):
        return source.label
    return str(source) if _is_path(source) else type(source).__name__


def _document(source: Any) -> tuple[Any, bool]:
    """A problem's tables, and whether they are from a result or a study."""
    if _is_path(source):
        data = _parsed(source)
    elif isinstance(source, Mapping):
        data = shallow(source)
    else:
        raise InputError("expected a path, a case's name, a dict or a DataFrame")
    if _is_saved(data):
        require_known_format(data)
        return data["problem"], True
    return data, False


def _is_saved(data: Any) -> bool:
    """Whether a file's tables are of a result or a study, which holds its problem."""
    return isinstance(data, Mapping) and "problem" in data and "streams" not in data


def saved_tables(source: Any, study: bool = False) -> dict | None:
    """The tables of a problem's source, if that is the file of a result, or else of a `study`."""
    if not (_is_path(source) and Path(source).suffix.lower() == ".json" and os.path.isfile(source)):
        return None
    data = read_json(source)
    return data if _is_saved(data) and ("points" in data) == study else None


def file_of(source: str | os.PathLike) -> Path:
    """The file that a path or a bundled case's name stands for."""
    return Path(source) if os.path.isfile(source) else _case_files().get(str(source), Path(source))


def _parsed(source: str | os.PathLike) -> Any:
    path = file_of(source)
    if not os.path.exists(path) and not path.suffix:
        raise InputError(f"no such file or bundled case; {suggestion(source, _case_files())}")
    if path.suffix.lower() == ".json":
        return read_json(path)
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if _DEEP_KEY.search(text):
        raise InputError(TOO_DEEP)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"it is not valid TOML: {TOO_DEEP}") from None
    except ValueError as error:
        hint = "" if path.suffix.lower() == ".toml" else "; name a table .csv, and JSON .json"
        hint += "; retype its non-breaking spaces as plain ones" * ("\xa0" in text)
        raise InputError(f"it is not valid TOML: {error}{hint}") from None
    return shallow(data)


def _read_tables(sources: Sequence[Any], settings: dict[str, Any]) -> LoadedProblem:
    context = Context([], **{name: settings.pop(name, False) for name in _SWITCHES})
    if "decimal" in settings:
        context.decimal = DECIMALS[choice(settings.pop("decimal"), "decimal", DECIMALS)]
    encoding, sheets = settings.pop("encoding", None), []
    for position, source in enumerate(sources, 1):
        if _is_path(source):
            if identity(source) in map(identity, filter(_is_path, sources[: position - 1])):
                raise InputError(f"{source}: it is given twice; give it once")
            sheets += read_sheets(source, encoding, context.notes)
        elif isinstance(source, Sheet):
            sheets.append(source)
        else:
            sheets.append(frame_sheet(source, f"DataFrame {position}"))
    sheets = _chosen(sheets, settings.pop("sheet", None), context)
    labels = [_label(source) for source in sources]
    try:
        data = problem_data(sheets, settings, context)
        settings.pop("temperature_unit", None)
        if "utility" in settings and context.typed_scale == "F":
            settings["utility"] = [
                replace(
                    utility,
                    supply=convert_temperature(utility.supply, "F", context.scale),
                    target=convert_temperature(utility.target, "F", context.scale),
                )
                for utility in as_utilities(settings["utility"])
            ]
        if _is_path(sources[0]):
            data["name"] = Path(sources[0]).stem.encode(errors="replace").decode()
        problem = problem_with_settings(data, settings, context.notes)
        if not settings.keys() & {"utilities_at", "design"}:
            problem = _with_utility_levels(problem, context)
        return LoadedProblem(problem, context.notes, True)
    except InputError as error:
        if str(error).startswith(tuple(map(printable, labels))):
            raise
        raise InputError(f"{', '.join(labels)}: {error}") from None


def _with_utility_levels(problem: Problem, context: Context) -> Problem:
    """At its end a stream has one heater or cooler, so it could never use two levels in turn."""
    kinds = [utility.kind for utility in problem.utilities]
    several = [kind for kind in ("hot", "cold") if kinds.count(kind) > 1]
    if not several or problem.is_plant:
        return problem
    if problem.design.shape == "stages":
        context.note(
            f"there are several {' and several '.join(several)} utilities, so heaters and coolers "
            "may sit in any stage (--utilities-at)"
        )
    return problem.replace(utilities_at="any-stage")


def _chosen(sheets: list[Sheet], wanted: Any, context: Context) -> list[Sheet]:
    """The sheets to read: of workbooks, those asked for, or else those in view."""
    names = [wanted] if isinstance(wanted, str) else list(wanted or ())
    titles = [sheet.title for sheet in sheets if not sheet.delimiter]
    for name in names:
        if not titles:
            raise InputError("'sheet' is only for workbooks; leave it out")
        choice(name, "sheet", titles)
    chosen = []
    for sheet in sheets:
        if sheet.delimiter or (sheet.title in names if names else not sheet.hidden):
            chosen.append(sheet)
        elif sheet.rows:
            context.note(f"{sheet.label}: not used, as it is {'not chosen' if names else 'hidden'}")
    return chosen


def save_problem(problem: Problem, path: str | os.PathLike) -> None:
    """Write a problem to a file that `load` reads.

    Args:
        problem: The problem.
        path: Written as TOML, or as JSON if it ends in .json.
    """
    suffix = Path(path).suffix.lower()
    if suffix in SUFFIXES:
        raise InputError(f"{path}: a problem is saved as TOML or JSON; name it .toml or .json")
    if suffix == ".json":
        write_json(path, problem_to_dict(problem))
    else:
        write_atomically(path, problem_to_toml(problem))
