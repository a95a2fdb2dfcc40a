"""Save a run's ledger as it goes, and take it up again.

The file is JSON. It holds sums and the position in the round; the pilot is repeated from the seed.
"""

import base64
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.runtime.ledger import Ledger, Order
from sbmlsens.support import files
from sbmlsens.version import VERSION

FORMAT = "sbmlsens checkpoint"
FORMAT_VERSION = 4
# The ledger's fields that are not JSON as they stand: arrays, with the type that they are stored as, and sets.
_ARRAYS = {
    "count": "<i8",
    "samples": "<i8",
    "moments": "<f8",
    "comoments": "<f8",
    "diagnostics": "<f8",
    "output_sums": "<f8",
}
_SETS = ("barred", "weighted")
_SECONDS_BETWEEN = 1.0  # the least time between two saves
_RUNNING_OVER_SAVING = 50  # a large ledger is saved less often, so that saving takes 2% of the time


class Checkpoint:
    """The file at `path`, for the run that `question` describes. With no path it does nothing.

    `source` names the method whose samples it holds, where a policy chooses among several.
    """

    def __init__(self, path: files.PathLike | None, question: dict[str, Any], seed: int | None) -> None:
        self.path = path
        self.question = json.loads(json.dumps(question))  # as it will be read back, so that the two can be compared
        self.seed = seed
        self.skipped: dict[str, str] = {}
        self.source = ""
        self._saved: dict[str, Any] | None = None
        self._next_save = time.monotonic() + _SECONDS_BETWEEN
        if path is not None:
            files.check_writable(path)
            if Path(path).exists() and Path(path).stat().st_size:
                self._read(Path(path))

    @staticmethod
    def none() -> "Checkpoint":
        return Checkpoint(None, {}, None)

    @property
    def has_samples(self) -> bool:
        return bool(self._saved and self._saved.get("steps"))

    def _refusal(self, what: str) -> SbmlsensError:
        return SbmlsensError(f"The checkpoint '{self.path}' {what}. Choose another file, or delete it to start again.")

    def _read(self, path: Path) -> None:
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] != FORMAT:
                raise ValueError
            if saved["version"] > FORMAT_VERSION:
                raise self._refusal(f"needs a later sbmlsens (it is from {saved['sbmlsens']})")
            for migrate in (_from_version_1, _from_version_2, _from_version_3)[saved["version"] - 1 :]:
                saved = migrate(saved)
            self._check_same_run(saved)
            self.seed = int(saved["seed"])
            self.skipped = dict(saved["skipped"])
            self.source = str(saved["source"])
            self._saved = dict(saved["ledger"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise self._refusal("is damaged, or is not a checkpoint") from None

    def _check_same_run(self, saved: dict[str, Any]) -> None:
        differing = [key for key, value in self.question.items() if saved["question"].get(key) != value]
        if self.seed not in (None, saved["seed"]):
            differing.append("seed")
        if differing == ["readings"]:
            raise self._refusal(
                "holds samples from another reading of this model, which the options split, bursts, delays, "
                "combinatorial and dialect may give again"
            )
        if differing:
            raise self._refusal(f"belongs to another run, which differs in its {listing(differing)}")

    def restore(self, empty: Ledger) -> Ledger:
        """Return the saved ledger the first time, if there is one, and otherwise `empty`."""
        saved, self._saved = self._saved, None
        if saved is None or saved.get("count") == "":  # a run that was solved has no columns
            return empty
        try:
            for name, dtype in _ARRAYS.items():
                numbers = np.frombuffer(base64.b64decode(saved[name]), dtype)
                saved[name] = numbers.reshape(getattr(empty, name).shape).copy()
            saved["orders"] = [Order(**order) for order in saved["orders"]]
            saved |= {name: set(saved[name]) for name in _SETS}
            saved["incidents"] = {tuple(pair) for pair in saved["incidents"]}
            return Ledger(**saved)
        except (ValueError, KeyError, TypeError):
            raise self._refusal("is damaged") from None

    def save(self, ledger: Ledger, now: bool = False) -> None:
        """Write the ledger, unless that was done very recently."""
        started = time.monotonic()
        if self.path is None or (started < self._next_save and not now):
            return
        saved = asdict(ledger) | {name: sorted(getattr(ledger, name)) for name in (*_SETS, "incidents")}
        for name, dtype in _ARRAYS.items():
            saved[name] = base64.b64encode(getattr(ledger, name).astype(dtype).tobytes()).decode()
        head = {"format": FORMAT, "version": FORMAT_VERSION, "sbmlsens": VERSION, "question": self.question}
        body = {"seed": self.seed, "skipped": self.skipped, "source": self.source, "ledger": saved}
        files.save(self.path, json.dumps(head | body).encode())
        ended = time.monotonic()
        self._next_save = ended + max(_SECONDS_BETWEEN, _RUNNING_OVER_SAVING * (ended - started))


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew only the plain reading of a file and plain paths, and had another word for incidents."""
    ledger = saved["ledger"] | {"weighted": []}
    ledger["incidents"] = ledger.pop("oddities")
    return saved | {"question": saved["question"] | {"readings": []}, "ledger": ledger}


def _from_version_2(saved: dict[str, Any]) -> dict[str, Any]:
    """Version 2 had no statistics."""
    return saved | {"ledger": saved["ledger"] | {"comoments": ""}}


def _from_version_3(saved: dict[str, Any]) -> dict[str, Any]:
    """In version 3, the samples of `fast` were those of `auto`, or of `slowed`, which has one more column."""
    columns = len(base64.b64decode(saved["ledger"]["count"])) // np.dtype(_ARRAYS["count"]).itemsize
    is_slowed = columns > len(saved["question"]["parameters"]) - len(saved["skipped"])
    is_fast = saved["question"]["method"] == "fast"
    return saved | {"source": ("slowed" if is_slowed else "auto") if is_fast else ""}
