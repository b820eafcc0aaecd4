"""Runs a search on a thread of its own, so that the caller keeps its limits whatever SCIP is doing."""

import threading
import time
from collections.abc import Callable

_WAKE = 0.1  # seconds; Windows delivers Ctrl-C only between waits
_GRACE = 0.3  # seconds that a search gets to hand in its last point


class Expired(Exception):
    """The search has been stopped, or its time is up."""


class Budget:
    """The time that a search has left."""

    def __init__(self, seconds: float) -> None:
        self.started = time.monotonic()
        self._deadline = self.started + seconds
        self.stop = threading.Event()

    def remaining(self) -> float:
        """In seconds."""
        return 0.0 if self.stop.is_set() else max(0.0, self._deadline - time.monotonic())

    def check(self) -> None:
        """Raise `Expired` if nothing is left."""
        if self.remaining() == 0:
            raise Expired


def supervise(work: Callable[[], None], budget: Budget) -> None:
    """Wait for `work`, and raise what it raises. At the limit or on Ctrl-C, wait only a moment longer.

    Parts of SCIP's set-up never look at the clock. Work that is left there ends by itself at its next look.
    """
    errors: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            work()
        except Expired:
            pass
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    try:
        threading.Thread(target=run, name="socmpcc-global", daemon=True).start()
        while not done.wait(min(_WAKE, budget.remaining())) and budget.remaining():
            pass
        done.wait(_GRACE)
    except BaseException:
        budget.stop.set()
        done.wait(_GRACE)
        raise
    budget.stop.set()
    if errors:
        raise errors.pop()
