import json
import os
import sys

from celery import Celery

import job

app = Celery(broker=os.environ["REDIS_URL"], backend=os.environ["REDIS_URL"])


# Without `acks_late`, Celery never runs again a job that has begun.
@app.task(name="perform", acks_late=True)
def perform(payload):
    return job.perform(payload)


def produce():
    results = [perform.delay(payload) for payload in job.payloads()]
    job.report([result.get() for result in results])


def workers():
    return len(app.control.ping(limit=1))


def active():
    return any((app.control.inspect(limit=1).active() or {}).values())


if __name__ == "__main__":
    print(json.dumps({"produce": produce, "workers": workers, "active": active}[sys.argv[1]]()))
