"""Read a zip file or COMBINE archive in memory, so that no member's name becomes a path."""

import gzip
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple
from xml.etree import ElementTree

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.sbml.xmltext import check_plain, decode, root_name
from sbmlsens.support import limits

_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, NotImplementedError, ValueError)
_HEAD_BYTES = 16384  # enough to reach a file's root element, behind any comments


class _Entry(NamedTuple):
    location: str
    format: str
    is_master: bool


def read_limited(stream: IO[bytes] | io.BufferedIOBase, label: str) -> bytes:
    data = stream.read(limits.FILE_BYTES + 1)
    check_size(len(data), label)
    return data


def without_gzip(data: bytes, label: str) -> bytes:
    """Return a file's content, unpacked if it is a .gz."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    with unpacking(label):
        return read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), label)


@contextmanager
def unpacking(label: str) -> Iterator[None]:
    """Turn the many errors of a damaged file into one message."""
    try:
        yield
    except _UNPACKING_ERRORS as error:
        raise SbmlsensError(f"{label} cannot be unpacked ({error}). Download or pack it again.") from None


def check_size(size: int, label: str) -> None:
    if size > limits.FILE_BYTES:
        raise SbmlsensError(f"{label} holds over {limits.FILE_BYTES >> 20} MB, the limit. Use a smaller model.")


class Archive:
    """The members of a zip file, and what its COMBINE manifest says of them, if it has one."""

    def __init__(self, data: bytes, label: str) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._label = label
        if len(self._zip.infolist()) > limits.ARCHIVE_MEMBERS:
            raise SbmlsensError(f"{label} holds over {limits.ARCHIVE_MEMBERS:,} files, the limit. Unpack the model.")
        self._members = {posixpath.normpath(info.filename): info for info in self._zip.infolist() if not info.is_dir()}
        self._entries = self._manifest() if "manifest.xml" in self._members else []

    def read(self, name: str) -> bytes:
        info = self._members.get(posixpath.normpath(name))
        if info is None:
            raise SbmlsensError(f"{self._label} refers to '{name}' but does not hold it. Pack it again.")
        label = f"'{name}' in {self._label}"
        with unpacking(label), self._zip.open(info) as stream:
            return read_limited(stream, label)

    def experiments(self) -> dict[str, str]:
        """Return the text of each SED-ML file by its name, masters first."""
        listed = [e for e in self._entries if re.search("sed-?ml", e.format) and e.location in self._members]
        names = [entry.location for entry in sorted(listed, key=lambda entry: not entry.is_master)]
        return {name: decode(self.read(name)) for name in names or self._with_root("sedML")}

    def model(self) -> str:
        """Return the name of the model: the master, the only one, or the first that an experiment uses."""
        listed = [entry for entry in self._entries if "sbml" in entry.format]
        masters = [entry for entry in listed if entry.is_master]
        models = [entry.location for entry in masters or listed] or self._with_root("sbml") or self._with_root("COPASI")
        if len(models) > 1:
            models = [name for name in self._used_by_experiments() if name in models][:1] or models
        if len(models) != 1:
            contents = f"several models ({listing(models)})" if models else "no SBML model"
            raise SbmlsensError(f"{self._label} holds {contents}. Unpack it and give the file that you want.")
        return models[0]

    def _used_by_experiments(self) -> list[str]:
        return [
            beside(name, source)
            for name, text in self.experiments().items()
            for source in re.findall(r"""\ssource=["']([^"']+)""", text)
        ]

    def _with_root(self, root: str) -> list[str]:
        """Return the members whose root element is named `root`."""
        names = []
        for name, info in self._members.items():
            if name.startswith("__MACOSX/"):
                continue
            with self._zip.open(info) as stream:
                if root_name(decode(stream.read(_HEAD_BYTES))) == root:
                    names.append(name)
        return names

    def _manifest(self) -> list[_Entry]:
        root = ElementTree.fromstring(check_plain(decode(self.read("manifest.xml")), f"The manifest of {self._label}"))
        return [
            _Entry(beside("", e.get("location", "")), e.get("format", "").lower(), e.get("master") in ("true", "1"))
            for e in root
        ]


def beside(referrer: str, name: str) -> str:
    """Return the member that the member `referrer` means by `name`."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(referrer), name))
