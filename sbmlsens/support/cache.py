"""The folder of compiled kernels.

An entry is one file, written whole or not at all and guarded by a checksum. Any fault, from a
damaged entry to a full disk, only costs a compilation.
"""

import contextlib
import hashlib
import os
import sys
import time
from pathlib import Path

from sbmlsens.support.files import write_whole

MOST_BYTES = 256 * 2**20  # past this, the least recently used entries are dropped
_ENDING = ".kernel"
_ABANDONED_AFTER = 3600  # seconds; no job takes so long to write an entry


def folder() -> Path:
    """Return $SBMLSENS_CACHE, or the platform's cache folder for this user."""
    if chosen := os.environ.get("SBMLSENS_CACHE"):
        return Path(chosen)
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or default
    return Path(os.path.expanduser(base), "sbmlsens")


def _is_private(status: os.stat_result) -> bool:
    """An entry is code that will run, so nobody else may have been able to write it."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    """Return the entry for `key`, if there is a sound one."""
    path = folder() / (key + _ENDING)
    try:
        with path.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            checksum = stream.read(hashlib.sha256().digest_size)
            payload = stream.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # marks it as recently used
    return payload if checksum == _checksum(key, payload) else None


def write(key: str, payload: bytes) -> None:
    """Store an entry if the folder allows, and drop the least recently used past MOST_BYTES."""
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(folder() / (key + _ENDING), _checksum(key, payload) + payload, mode=0o600)
        total = 0
        for path, status in sorted(entries(), key=lambda entry: -entry[1].st_mtime):
            total += status.st_size
            abandoned = path.suffix != _ENDING and status.st_mtime < time.time() - _ABANDONED_AFTER
            if total > MOST_BYTES or abandoned:
                path.unlink(missing_ok=True)


def entries() -> list[tuple[Path, os.stat_result]]:
    """Return the cache's own files, half-written ones included."""
    files = []
    for path in (*folder().glob(f"*{_ENDING}"), *folder().glob(f".*{_ENDING}.*.part")):
        with contextlib.suppress(OSError):  # another job may just have removed it
            files.append((path, path.stat()))
    return files


def clear() -> None:
    for path, _ in entries():
        path.unlink(missing_ok=True)
