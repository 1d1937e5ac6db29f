"""Refusing workers that run another version of the package."""

import pkgutil
from concurrent.futures import Executor
from typing import Any, NamedTuple

from pyomo_hen.core import sources
from pyomo_hen.core.errors import InputError

# A probe needs only the standard library, so that a worker of any version can run it.
DIGEST_NAME = f"{sources.__name__}:PACKAGE_DIGEST"


class OtherVersion(InputError):
    """A worker's code is not ours, so its bounds cannot be believed."""


class Reply(NamedTuple):
    """What a worker worked out, and the digest of the code that did it."""

    digest: str
    content: Any


def reply(content: Any) -> Reply:
    return Reply(sources.PACKAGE_DIGEST, content)


def content_of(answer: Any) -> Any:
    """What a worker returned, if it runs our version."""
    require_our_version(answer.digest if isinstance(answer, Reply) else None)
    return answer.content


def require_our_version(digest: object, worker: str = "a worker") -> None:
    if digest != sources.PACKAGE_DIGEST:
        theirs = f"sources {digest[:8]}" if isinstance(digest, str) else "an older one, or none"
        raise OtherVersion(
            f"{worker} has another version of pyomo_hen ({theirs}; here, sources "
            f"{sources.PACKAGE_DIGEST[:8]}); install the same commit everywhere, "
            "and restart the workers"
        )


def probe(executor: Executor, seconds: float | None = None) -> None:
    """Ask one worker for its version. One that does not answer is not judged."""
    try:
        digest = executor.submit(pkgutil.resolve_name, DIGEST_NAME).result(seconds)
    except (ImportError, AttributeError):
        digest = None
    except Exception:  # each kind of executor has its own way to be gone
        return
    require_our_version(digest)
