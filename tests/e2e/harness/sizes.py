"""Tests run small. RINGSIDE_FULL=1 gives them their full size, and holds them to limits on time."""

import os

FULL = os.environ.get("RINGSIDE_FULL") == "1"

# At full size a failure is noticed as late as it is by default.
HEALTH = {} if FULL else {"interval": "100ms"}


def size(small, full):
    return full if FULL else small


def report(figure):
    """pytest shows it with -s or -rP."""
    if FULL:
        print(f"measured: {figure}")
