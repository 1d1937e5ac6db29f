"""The commands' output files: refused early if need be, and written so that none is lost."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyomo_hen.cli.output import say
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import deferring_interrupt
from pyomo_hen.io.files import identity, require_writable
from pyomo_hen.io.problems import file_of
from pyomo_hen.report.units import require_table_path

_FLAGS = ("json", "report", "unit_table", "plot")
_FOLDERS = ("pictures", "save_alternatives")


def require_outputs(
    arguments: argparse.Namespace,
    inputs: Iterable[str],
    continued: bool = False,
    more: Iterable[tuple[str, str]] = (),
) -> None:
    """Refuse, before any work, paths that cannot be written or would replace another file.

    Only if the input is a result being `continued` may --json replace it. `more` has further
    flags and paths.
    """
    sources = {identity(file_of(source)) for source in inputs}
    taken: dict[object, str] = {}
    given = ((name, getattr(arguments, name, None)) for name in _FLAGS)
    for name, path in [*((name, path) for name, path in given if path), *more]:
        flag, file = f"--{name.replace('_', '-')}", identity(path)
        if file in sources and not (continued and name == "json"):
            raise InputError(
                f"{path}: {flag} would replace an input, which was left as it is; use another name"
            )
        if file in taken:
            raise InputError(
                f"{path}: {flag} would replace the file of {taken[file]}; use another name"
            )
        taken[file] = flag
        if name not in _FOLDERS or os.path.isdir(Path(path).parent):  # else it is made later
            (require_table_path if name == "unit_table" else require_writable)(path)


def alternative_path(folder: str, number: int | str) -> str:
    return str(Path(folder, f"alternative-{number}.json"))


def require_folder(path: str | None, others: Iterable[str | None]) -> None:
    """Refuse, before any work, a folder for alternatives that would fail, or replace `others`."""
    if path:
        pattern = alternative_path("", "[1-9]*")
        present = {identity(file) for file in Path(path).glob(pattern)}
        for other in filter(None, others):
            file = Path(os.path.realpath(file_of(other)))
            is_named_so = file.match(pattern) and identity(file.parent) == identity(path)
            if is_named_so or identity(file) in present:
                raise InputError(
                    f"{other}: --save-alternatives could replace it; use another folder"
                )
        nearest = next(each for each in (Path(path), *Path(path).parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{path}: cannot write in {nearest}; name another folder")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder ({error.strerror})") from None


class Outputs:
    """Writes files one by one. A failure is kept for the end, and stops no other."""

    def __init__(self) -> None:
        self.errors: list[str] = []

    def write(self, path: str | None, save: Callable[[str], object]) -> None:
        if path and self._attempt(path, save):
            say(f"Wrote {path}")

    def keep(self, path: str, save: Callable[[str], object]) -> bool:
        """Save a solve's JSON, even through a Ctrl-C. If that fails, save it somewhere else."""
        saved = None
        try:
            with deferring_interrupt():
                if not (saved := self._attempt(path, save)):
                    self._rescue(save)
        except KeyboardInterrupt:
            if saved is None:  # a second one broke off the save
                raise
        return bool(saved)

    def _rescue(self, save: Callable[[str], object]) -> None:
        if spare := _in_spare_file(save):
            self.errors[-1] += f"; it is saved in {spare} instead"

    def _attempt(self, path: str, save: Callable[[str], object]) -> bool:
        try:
            save(path)
        except InputError as error:
            self.errors.append(str(error))
        except Exception as error:  # matplotlib and openpyxl have no error classes of their own
            self.errors.append(f"{path}: cannot make it ({type(error).__name__}: {error})")
        else:
            return True
        return False


def spare_copy(path: str) -> str | None:
    """Copy a JSON file to the temporary folder, if that can be done."""
    return _in_spare_file(lambda spare: shutil.copyfile(path, spare))


def _in_spare_file(save: Callable[[str], object]) -> str | None:
    with suppress(OSError):
        descriptor, spare = tempfile.mkstemp(prefix="pyomo-hen-", suffix=".json")
        os.close(descriptor)
        try:
            save(spare)
            return spare
        except (InputError, OSError):
            os.unlink(spare)
    return None


@contextmanager
def writing() -> Iterator[Outputs]:
    """Outputs whose failures are raised together, once all have been tried."""
    outputs = Outputs()
    yield outputs
    if outputs.errors:
        raise InputError("\n".join(dict.fromkeys(outputs.errors)))
