import json
import os
import sys
import time

from redis import Redis
from rq import Queue, Retry, Worker

from job import payloads, perform, report

queue = Queue(connection=Redis.from_url(os.environ["REDIS_URL"]))


def produce():
    # Without `retry`, RQ counts an abandoned job as failed.
    jobs = [queue.enqueue(perform, payload, retry=Retry(max=1)) for payload in payloads()]
    for job in jobs:
        while not job.is_finished:  # RQ has no way to wait for a result
            time.sleep(0.02)
    report([job.result for job in jobs])


def expire():
    """What a worker's periodic maintenance does once the lease of an abandoned job has run out."""
    queue.started_job_registry.cleanup(time.time() + 3600)


def workers():
    # A worker looks up its own address in CLIENT LIST.
    return sum(worker.ip_address.startswith("127.0.0.1:") for worker in Worker.all(queue=queue))


print(json.dumps({"produce": produce, "expire": expire, "workers": workers}[sys.argv[1]]()))
