"""Digests of the package's source files. A version number does not tell two commits apart."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# Compiled code holds the functions and constants that it reads, and the engine imports only core.
_COMPILED = ("core", "engine")


def _digest(*folders: str) -> str:
    paths = (path for folder in folders for path in (_PACKAGE / folder).rglob("*.py"))
    digest = hashlib.sha256()
    for parts in sorted(path.relative_to(_PACKAGE).parts for path in paths):
        # Editors leave files that no import can reach, and git may change the ends of lines.
        if all(part.removesuffix(".py").isidentifier() for part in parts):
            source = _PACKAGE.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n")
            digest.update(b"\0".join(["/".join(parts).encode(), source, b""]))
    return digest.hexdigest()


def compiled_sources_changed() -> bool:
    """Whether an upgrade or an edit has come since this process imported the package."""
    return _digest(*_COMPILED) != COMPILED_DIGEST


# Taken at import, so that they are of the code that runs, whatever becomes of the files.
PACKAGE_DIGEST = _digest("")
COMPILED_DIGEST = _digest(*_COMPILED)
