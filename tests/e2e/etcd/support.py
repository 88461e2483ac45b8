"""Ways to see that etcd, and not the nodes, decides a pool's record."""

import re

from harness.outages import epoch

_EPOCH = re.compile(r"(?m)^epoch (\d+)")


def stored_epoch(etcd):
    """That of the one record in etcd, or 0."""
    records = [value for key, value in etcd.records().items() if key.startswith("/ringside/")]
    assert len(records) <= 1
    return int(_EPOCH.search(records[0])[1]) if records else 0


def change_ring(proxy, etcd):
    """Makes an edit, and checks that etcd has decided it."""
    before = epoch(proxy)
    proxy.reload(ring={"vnodes": proxy.settings.get("ring", {}).get("vnodes", 100) + 1})
    assert stored_epoch(etcd) == epoch(proxy) > before


def store_next_epoch(etcd):
    """Writes the next epoch to etcd alone, as a proxy that dies before it stamps any node does."""
    (key, record), = ((key, value) for key, value in etcd.records().items()
                      if key.startswith("/ringside/"))
    following = stored_epoch(etcd) + 1
    etcd.put(key, _EPOCH.sub(f"epoch {following}", record))
    return following


def check_watch(proxy, etcd):
    proxy.wait_for("ringside_ring_epoch", store_next_epoch(etcd))
