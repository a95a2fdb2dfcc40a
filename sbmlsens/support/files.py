"""Write files whole or not at all."""

import contextlib
import os
import secrets
from pathlib import Path

from sbmlsens.errors import SbmlsensError

PathLike = str | os.PathLike[str]


def _temporary_path(path: Path) -> Path:
    return path.with_name(f".{path.name[-100:]}.{secrets.token_hex(6)}.part")


def _is_device(path: Path) -> bool:
    """Whether `path` is something like /dev/stdout or a pipe, which must not be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def write_whole(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Write beside `path` and rename, so that a reader never meets half a file."""
    part = _temporary_path(path)
    try:
        with open(part, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(part, path)
    finally:
        with contextlib.suppress(OSError):
            part.unlink()


def save(path: PathLike, data: bytes) -> None:
    """Write a user's file, through any link, and explain a failure."""
    try:
        if _is_device(Path(path)):
            Path(path).write_bytes(data)
        else:
            write_whole(Path(path).resolve(), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def check_writable(path: PathLike) -> None:
    """Raise now what `save` would raise after a long run."""
    try:
        if Path(path).is_dir():
            raise _unwritable(path, "it is a folder")
        if not _is_device(Path(path)):
            part = _temporary_path(Path(path).resolve())
            part.touch()
            part.unlink()
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def _unwritable(path: PathLike, reason: str | None) -> SbmlsensError:
    return SbmlsensError(f"Cannot write '{path}': {reason}. Choose another place.")
