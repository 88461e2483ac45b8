import json

import pytest

from harness import wait_until

from .queues import PAYLOADS, RQ, BullMQ, Celery, Sidekiq
from .support import needs_install

pytestmark = needs_install

# By default these two take 25 s or more to give up on a job. The options shorten that wait: they
# are for the worker that is stopped, and for the one that follows it.
IMPATIENT = {
    BullMQ: ([json.dumps({"lockDuration": 1000, "skipStalledCheck": True})],
             [json.dumps({"stalledInterval": 250})]),
    # With so short a timeout, an idle thread still in BRPOP would take the job and die with it.
    Sidekiq: (["--timeout", 1, "--concurrency", 1], []),
}

each_queue = pytest.mark.parametrize("kind", [RQ, BullMQ, Celery, Sidekiq])


def nodes_with_keys(nodes):
    return [node for node in nodes if b"keys=" in node.call("INFO keyspace")]


@each_queue
def test_pinned_queue_lists_its_worker_and_finishes_100_jobs_with_their_payloads(kind, lab, nodes):
    queue = kind(lab, nodes)
    queue.submit(PAYLOADS)
    queue.start_worker()
    queue.finish(len(PAYLOADS))
    queue.assert_all_done()
    assert wait_until(lambda: queue.ask("workers"), "the worker is listed") == 1
    assert nodes_with_keys(nodes) == [queue.home]


@each_queue
def test_job_of_a_stopped_worker_is_finished_by_the_next_worker(kind, lab, nodes):
    first_options, next_options = IMPATIENT.get(kind, ([], []))
    queue = kind(lab, nodes)
    queue.submit(PAYLOADS[:1])
    worker = queue.start_worker(*first_options)
    assert queue.next_job().payload == PAYLOADS[0]
    queue.interrupt(worker)

    queue.start_worker(*next_options)
    queue.finish(1)
    queue.assert_all_done()
    assert nodes_with_keys(nodes) == [queue.home]


def test_bullmq_without_a_pin_is_refused_and_stores_no_job(lab, nodes):
    queue = BullMQ(lab, nodes, pins=None)
    producer = queue.submit(PAYLOADS[:1])
    assert producer.wait() != 0
    assert "CROSSSLOT" in producer.log()
    assert queue.proxy.client().call("EXISTS bull:jobs:1 bull:jobs:wait") == 0
