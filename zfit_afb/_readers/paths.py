"""What the user typed for a file: patterns, URLs, ``file.root:tree``, and the same file twice."""

import glob
import os
import posixpath
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from urllib.parse import unquote, urlsplit

from .partitions import files_in

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_FILE_URL = re.compile(r"(?:file|local):(?://(?:localhost(?=/))?|(?=/))(?:/(?=[a-z]:))?", re.I)
#: fsspec's prefixes for reading a file through a cache.
_CACHES = re.compile(r"^((simple|file|block)cache::)+")
#: Grid storage numbers the attempts to write a file, as in ``DAOD.pool.root.1``.
_ROOT_SUFFIX = re.compile(r"\.root([._-][\w.-]*)?$")
_PORTS = {"http": 80, "https": 443, "root": 1094}


def _is_pattern(path: str) -> bool:
    return "://" not in path and bool(re.search(r"[*?[]", path)) and not Path(path).exists()


def _local(path: str) -> str:
    """Return the plain path for a ``file://`` URL or one that starts with ``~``."""
    if url := _FILE_URL.match(path):
        path = path[url.end() :]
        path = path if Path(path).exists() else unquote(path)
    return path if Path(path).exists() else os.path.expanduser(path)  # noqa: PTH111 (never raises)


def split_path(location: str) -> tuple[str, str | None]:
    """Split ``file.root:tree`` into the file and the tree's name, if there is one."""
    location = _local(location)
    path, colon, tree = location.rpartition(":")
    named = _ROOT_SUFFIX.search(path) or Path(path).is_file() or _is_pattern(path)
    if colon and named and not Path(location).exists() and not _matches(location):
        return path, tree
    return location, None


def absolute(location: str) -> str:
    """Return a location that holds in any working directory."""
    location = _local(location)
    return location if "://" in location else str(Path(location).absolute())


def plain_tree_name(name: str) -> str:
    """Return a tree's name without cycles and spare slashes."""
    return "/".join(part.partition(";")[0] for part in name.split("/") if part)


def _matches(path: str) -> list[str]:
    found = glob.glob(path, recursive=True) if _is_pattern(path) else []  # noqa: PTH207
    return sorted(match for match in found if not Path(match).is_dir())


def locations(paths: Paths) -> list[str]:
    """Return the files in these patterns and folders, and refuse any that would be read twice."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    given = [os.fspath(path) for path in paths]
    if not given:
        raise ValueError("paths holds no file")
    found = []
    for location in given:
        path, tree = split_path(location)
        matches = [match if tree is None else f"{match}:{tree}" for match in _matches(path)]
        if tree is None and Path(path).is_dir():
            matches = files_in(Path(path))
        # A pattern that matches nothing stays, to be reported as a missing file.
        found += matches or [location]
    seen: dict[Hashable, dict[str | None, str]] = {}
    for location in found:
        path, tree = split_path(location)
        tree = tree and plain_tree_name(tree)
        trees = seen.setdefault(_identity(path), {})
        for other, first in trees.items():
            if tree is None or other in (tree, None):
                also = "" if first == location else f", also as {first}"
                raise ValueError(
                    f"{location} is given twice{also}, which would count its events twice"
                )
        trees[tree] = location
    return found


def in_both(some: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """Return those of some locations that are among the others, each with its spelling there."""
    by_file: dict[Hashable, dict[str | None, str]] = {}
    for location in others:
        path, tree = split_path(location)
        by_file.setdefault(_identity(path), {})[tree and plain_tree_name(tree)] = location
    found = {}
    for location in some:
        path, tree = split_path(location)
        for other, spelling in by_file.get(_identity(path), {}).items():
            if tree is None or other in (plain_tree_name(tree), None):
                found[location] = spelling
    return found


def _identity(path: str) -> Hashable:
    """Return what all spellings of a file have in common."""
    path = _local(_CACHES.sub("", path))
    if "://" in path:
        url = urlsplit(path)
        _, _, address = url.netloc.rpartition("@")
        host = address.lower().removesuffix(f":{_PORTS.get(url.scheme)}")
        return host, posixpath.normpath("/" + unquote(url.path).lstrip("/")), url.query
    if Path(path).is_file():
        status = Path(path).stat()
        # The inode sees through links; a file system that has none reports 0.
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(path)
