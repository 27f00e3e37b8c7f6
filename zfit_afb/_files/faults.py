"""What can be wrong with a file, and what it is then called."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._expressions.values import ColumnError
from .._model.common import comes_from, warn
from .._readers.tables import UnreadableError

_SAMPLE: ContextVar[str | None] = ContextVar("sample", default=None)


class BadFileError(ValueError):
    """A file is missing or damaged, lacks a tree or column, or holds events that cannot be used."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(path, reason)
        self.path = path
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class UnreadableFileError(BadFileError):
    """A file is sound, but beyond us. It is never skipped: its events belong in the result."""


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Blame a file for whatever a reader raises."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except UnreadableError as error:
        raise UnreadableFileError(path, _one_line(error)) from error
    except NotImplementedError as error:
        reason = f"it uses a feature that cannot be read ({_one_line(error):.200})"
        raise UnreadableFileError(path, reason) from error
    except Exception as error:
        raise BadFileError(path, _reason(error, remote="://" in path)) from error


def _reason(error: Exception, *, remote: bool) -> str:
    if type(error) in (ValueError, ColumnError):
        return _one_line(error)
    # fsspec reports a server that does not answer as a missing file, with the true cause behind it.
    cause = error.__cause__ if comes_from(error.__cause__, "aiohttp") else error
    assert cause is not None
    detail = _one_line(cause)[:200]
    if _is_missing(cause):
        return "no such file"
    if isinstance(cause, PermissionError) or getattr(cause, "status", None) in (401, 403):
        return f"no permission to read it ({detail})"
    if remote and (isinstance(cause, OSError) or comes_from(cause, "aiohttp")):
        return f"its server does not deliver it ({detail})"
    return f"cannot be read; it may be truncated or damaged ({detail})"


def _is_missing(error: BaseException) -> bool:
    """Whether a file system says so: a local one, HTTP or XRootD."""
    by_type = isinstance(error, FileNotFoundError) or getattr(error, "status", None) == 404
    return by_type or (isinstance(error, OSError) and "[3011]" in str(error))


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def in_sample(name: str | None) -> Iterator[None]:
    """Have errors, and the warnings of `warn_in_sample`, name a sample if there is one."""
    token = _SAMPLE.set(name)
    try:
        yield
    except BadFileError as error:
        if name is None:
            raise
        raise type(error)(
            error.path, f"in the sample {name!r}: {error.reason}"
        ) from error.__cause__
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"in the sample {name!r}: {error}") from None
    finally:
        _SAMPLE.reset(token)


def warn_in_sample(message: str) -> None:
    """Warn, with the name of the sample that is being read."""
    name = _SAMPLE.get()
    warn(message if name is None else f"in the sample {name!r}: {message}")
