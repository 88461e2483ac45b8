"""Runs the applications in programs/, which find their server in REDIS_URL."""

import json
import os
from pathlib import Path

import pytest

from harness import run

PROGRAMS = Path(__file__).parent / "programs"
_INTERPRETERS = {".mjs": "node", ".php": "php", ".py": "/usr/bin/python3", ".rb": "/usr/bin/ruby"}

needs_install = pytest.mark.skipif(
    os.environ.get("RINGSIDE_CLIENTS") != "1",
    reason="needs tests/e2e/clients/install and RINGSIDE_CLIENTS=1")


def url(server, db=0):
    return f"redis://{server.endpoint}/{db}"


def command(program):
    path = PROGRAMS / program
    return [_INTERPRETERS[path.suffix], path]


def play(program, server, scene):
    """Runs one named scene of a program, and returns what it saw, which it prints as JSON."""
    return json.loads(run("env", f"REDIS_URL={url(server)}", *command(program), scene))
