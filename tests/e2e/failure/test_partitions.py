"""A proxy and a node that are cut off together."""

from harness import Error, Workload, once_served, wait_until
from harness.cable import cut
from harness.outages import (
    epoch, keys_of, lasting, set_all, tally, values_of, wait_until_ejected, wait_until_whole)
from harness.sizes import FULL, SCALED, report
from harness.workload import RETURNED, STALE


def test_proxy_cut_off_with_a_node_gives_errors_and_never_old_values(lab, nodes, cables):
    a, b, c = nodes
    others = [lab.proxy([cables[0].entry(), b, c], **SCALED) for _ in range(2)]
    islander = lab.proxy([a, cables[1].entry(), cables[2].entry()], **SCALED)
    load = Workload(20_000 if FULL else 2000)
    load.fill(others[0])
    keys = islander.keys_on(a, 50)
    writer, reader = others[0].client(), islander.client()
    set_all(writer, keys, "old")
    assert values_of(reader, keys) == {b"old"}

    replies = []
    with load.running(*others, islander):
        with cut(*cables), lasting(10 if FULL else 0):
            # Each read follows its write at once, so the very first after the ejection is seen.
            for key in keys:
                assert once_served(writer, "SET", key, "new") == "OK"
                replies.append(reader.call("GET", key))
            wait_until_ejected(others, a)
            load.wait_for_traffic(*others)
            assert islander.get("/readyz")[0] == 503
        wait_until(lambda: epoch(islander) >= epoch(others[0]), "the proxy has caught up")
        wait_until_whole([*others, islander])
        load.wait_for_traffic()
    load.read_all(islander)

    served = [reply for reply in replies if not isinstance(reply, Error)]
    report(reads_while_cut_off=len(replies), not_errors=len(served),
           keys_on_the_node=len(keys_of(islander, load, a)), **tally(load))
    assert served == []
    assert load.faults(STALE, RETURNED) == {}
    assert values_of(reader, keys) == {b"new"}
