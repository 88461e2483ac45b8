"""Changes and the watch go on after etcd has lost members, history or everything."""

import shutil
import signal
import time

from harness.etcd import Etcd
from harness.sizes import FULL, report

from .support import change_ring, check_watch, store_next_epoch, stored_epoch


def test_watch_resumes_after_its_history_is_compacted(proxy, etcd):
    change_ring(proxy, etcd)
    check_watch(proxy, etcd)
    proxy.process.signal(signal.SIGSTOP)
    etcd.close()
    etcd.start()
    missed = store_next_epoch(etcd)
    for i in range(5):
        revision = etcd.put("elsewhere", str(i))
    etcd.call("kv/compaction", revision=revision, physical=True)
    proxy.process.signal(signal.SIGCONT)
    proxy.wait_for("ringside_ring_epoch", missed)
    check_watch(proxy, etcd)


def test_watch_and_changes_go_on_as_each_member_is_lost_in_turn(lab, nodes):
    etcd = Etcd(lab, size=3).start()
    proxy = lab.proxy(nodes, coordination=etcd.settings())
    change_ring(proxy, etcd)
    # One of them is the leader, and one serves the watch.
    for member in etcd.members:
        member.stop()
        etcd.wait_until_healthy()
        check_watch(proxy, etcd)
        change_ring(proxy, etcd)
        member.start()
        etcd.wait_until_healthy()


def test_change_passes_over_a_frozen_member(lab, nodes):
    etcd = Etcd(lab, size=3).start()
    proxy = lab.proxy(nodes, coordination=etcd.settings())
    proxy.wait_for_log("following the ring record in etcd")
    in_use, = (member for member in etcd.members if f"at {member.url}" in proxy.log())
    in_use.freeze()
    etcd.leader()
    change_ring(proxy, etcd)
    assert stored_epoch(etcd) > 1


def test_change_gives_up_in_two_seconds_when_every_member_is_frozen(lab, nodes):
    etcd = Etcd(lab, size=3).start()
    proxy = lab.proxy(nodes, coordination=etcd.settings())
    with etcd.frozen():
        began = time.monotonic()
        proxy.write(ring={"vnodes": 100})
        proxy.wait_for_log("has to wait: etcd is away")
        took = time.monotonic() - began
        report(seconds=round(took, 2))
        assert took < 2.5 or not FULL
        # It must also stop cleanly with a call under way.
        proxy.stop()
    assert "it does not answer" in proxy.log()


def test_empty_etcd_at_the_same_address_takes_the_record_from_the_nodes(proxy, etcd, client):
    assert client.call("SET k v") == "OK"
    change_ring(proxy, etcd)
    with etcd.stopped():
        shutil.rmtree(etcd.members[0].directory / "data")
    assert stored_epoch(etcd) == 0

    change_ring(proxy, etcd)
    check_watch(proxy, etcd)
    assert client.call("GET k") == b"v"
