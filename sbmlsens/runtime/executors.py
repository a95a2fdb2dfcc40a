"""A user's executor, which can fail in ways that our own threads cannot."""

from collections.abc import Callable
from concurrent import futures
from typing import Any

from sbmlsens.errors import SbmlsensError
from sbmlsens.support.deadline import OutOfTimeError


class Remote:
    """A `concurrent.futures.Executor` or a Dask `Client`. However it fails, the error is a SbmlsensError.

    `slots` is the number of tasks that it runs at once, or 0 if it does not say.
    """

    def __init__(self, executor: Any) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self.check()
        try:
            if self._client:
                # A Dask client would otherwise hash each task, to share results between equal ones.
                self._executor = executor.get_executor(pure=False)
                self.slots: int = sum(executor.nthreads().values())
            else:
                self._executor = executor
                self.slots = getattr(executor, "_max_workers", 0)
        except Exception as error:
            raise _failure(error) from None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "futures.Future[Any]":
        try:
            future: futures.Future[Any] = self._executor.submit(function, *arguments)
        except Exception as error:
            raise _failure(error) from None
        return future

    def check(self) -> None:
        """Raise if no result will ever come."""
        if getattr(self._client, "status", "") in ("closing", "closed"):
            raise _failure("the Dask client is closed, or has lost its scheduler")

    def result(self, future: "futures.Future[Any]") -> Any:
        if future.cancelled():
            raise _failure("a task was cancelled")
        error = future.exception()
        if error is None or isinstance(error, SbmlsensError | OutOfTimeError | KeyboardInterrupt):
            return future.result()
        raise _failure(error) from error


def _failure(cause: object) -> SbmlsensError:
    reason = f"{type(cause).__name__}: {cause}" if isinstance(cause, BaseException) else cause
    return SbmlsensError(f"The executor has failed ({reason}). Start a new one; a checkpoint keeps the work.")
