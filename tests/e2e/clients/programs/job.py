"""What the Python queues share. See queues.py for what a job does."""

import json
import os
import socket
from pathlib import Path

DIRECTORY = Path(os.environ["JOB_DIRECTORY"])


def perform(payload):
    with socket.socket(socket.AF_UNIX) as test:
        test.connect(str(DIRECTORY / "jobs.sock"))
        test.sendall(json.dumps(payload).encode() + b"\n")
        return test.makefile().readline().strip()


def payloads():
    return json.loads((DIRECTORY / "payloads.json").read_text())


def report(results):
    (DIRECTORY / "results.json").write_text(json.dumps(results))
