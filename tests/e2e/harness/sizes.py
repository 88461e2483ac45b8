"""How large the tests run, and how soon their proxies give up on a node.

RINGSIDE_FULL=1 gives the long cases their full size and the default settings, and holds them to
their limits on time.
"""

import os

FULL = os.environ.get("RINGSIDE_FULL") == "1"

QUICK = {"interval": "200ms", "failures": 3}
DETECTION = 0.6  # seconds, with QUICK

# So slow to eject that even on a busy machine a restart is over first.
UNHURRIED = {"failures": 40}

# At full size a failure is noticed as late as it is by default.
HEALTH = {} if FULL else {"interval": "100ms"}

# For a proxy in a case that has a full size. These timeouts are the product's defaults.
SCALED = {"timeouts": {"connect": "1s", "request": "2s"}, **({} if FULL else {"health": QUICK})}


def size(small, full):
    return full if FULL else small


def report(*remarks, **figures):
    """pytest shows it with -s or -rP."""
    named = (f"{name}={value}" for name, value in figures.items())
    print("measured:", ", ".join([*remarks, *named]))
