"""Job queues lose nothing while their keys move."""

import pytest

from .queues import PAYLOADS, RQ, BullMQ, Celery, Sidekiq, TaggedBullMQ
from .support import needs_install

pytestmark = needs_install


def finish_across(queue, **changes):
    """Edits the file with one job under way, and lets the rest run as their keys move."""
    queue.submit(PAYLOADS)
    queue.start_worker()
    queue.finish(30)
    job = queue.next_job()
    queue.proxy.write(**changes)
    queue.proxy.hang_up()
    job.finish()
    queue.finish(40)
    queue.proxy.reload()
    queue.finish(29)
    queue.assert_all_done()


def has_keys(node):
    return b"keys=" in node.call("INFO keyspace")


@pytest.mark.parametrize("kind", [RQ, BullMQ, Celery, Sidekiq])
def test_every_job_runs_with_its_payload_while_the_queues_pin_moves(kind, lab, nodes):
    finish_across(kind(lab, nodes), pins=[{**kind.pin, "node": nodes[0].name}])
    assert list(map(has_keys, nodes)) == [True, False, False]


def test_every_bullmq_job_runs_with_its_payload_while_its_hash_tag_moves(lab, nodes):
    queue = TaggedBullMQ(lab, nodes, pins=None)
    owner = queue.proxy.locate([queue.tag])[queue.tag]
    finish_across(queue, nodes=[node for node in nodes if node.name != owner])
    assert [node.name for node in nodes if has_keys(node)] == [
        queue.proxy.locate([queue.tag])[queue.tag]]
