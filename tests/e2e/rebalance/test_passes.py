"""When tagged keys get a pass of their own over the old owners, and when one pass does it all."""

import pytest

from harness import wait_until

from .support import FAST, edit, stamp

UNDECLARED = "return redis.call('GET', KEYS[1] .. ':hidden')"


@pytest.mark.parametrize("rate, passes", [(FAST, 1), ({"keys_per_second": "auto"}, 2)])
def test_unthrottled_sweep_walks_the_keys_once(lab, growth, proxy, rate, passes):
    walks = []
    relay = lab.relay(growth.old[0], on_request=lambda request: walks.extend(
        [request] * request.count(b"$4\r\nSCAN\r\n$1\r\n0\r\n")))
    relayed = growth.old[0].entry(address=str(relay.endpoint))
    proxy.reload(nodes=[relayed, *growth.old[1:]])
    walks.clear()
    proxy.reload(nodes=[relayed, *growth.nodes[1:]], rebalance=rate)
    proxy.wait_until_settled()
    assert len(walks) == passes
    assert growth.audit() == {}


def test_key_that_cannot_move_holds_up_no_script_on_another_tag(growth, proxy, client):
    tag, = growth.moving(1, "tag")
    client.call("SET", f"{{{tag}}}:hidden", "v")
    assert growth.new.call("ACL SETUSER default resetkeys ~{* ~__ringside__*") == "OK"
    edit(proxy, nodes=growth.nodes, rebalance=FAST)
    wait_until(lambda: "moving" in (stamp(growth.new) or "").split(), "the tagged keys have moved")
    assert client.call("EVAL", UNDECLARED, 1, f"{{{tag}}}") == b"v"

    assert growth.new.call("ACL SETUSER default allkeys") == "OK"
    growth.finish()
    assert client.call("DEL", f"{{{tag}}}:hidden") == 1
    assert growth.audit() == {}
