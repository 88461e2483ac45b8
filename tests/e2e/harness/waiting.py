"""Waiting for a condition, where a sleep would be a guess."""

import time

# Only a failing test waits this long, so it can be generous enough for a busy machine.
PATIENCE = 20


def wait_until(condition, what, timeout=PATIENCE):
    """Polls until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain until {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result
