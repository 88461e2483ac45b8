"""How large the tests run, and how soon their proxies give up on a node.

RINGSIDE_FULL=1 gives the long cases their full size and the default settings, and holds them to
their limits on time.
"""

import os

FULL = os.environ.get("RINGSIDE_FULL") == "1"

# A node is taken back soon, but a stall of a second on a busy machine does not eject it.
QUICK = {"interval": "200ms", "failures": 6}
DETECTION = 1.2  # seconds, with QUICK

# So slow to eject that a restart, or a long command, is over first even on a busy machine.
UNHURRIED = {"failures": 40}

# At full size a failure is noticed as late as it is by default.
HEALTH = {} if FULL else QUICK

# For a proxy in a case that has a full size. These timeouts are the product's defaults.
SCALED = {"timeouts": {"connect": "1s", "request": "2s"}, "health": HEALTH}


def size(small, full):
    return full if FULL else small


def report(*remarks, **figures):
    """pytest shows it with -s or -rP."""
    named = (f"{name}={value}" for name, value in figures.items())
    print("measured:", ", ".join([*remarks, *named]))
