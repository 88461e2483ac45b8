"""A node whose keys could not be looked at is not taken to be free of strays."""

from harness import wait_until

from .support import filled, stamp


class Unlistable:
    """A filled node, at an address that drops each SCAN of many keys, or if `away` everything."""

    def __init__(self, lab, node, away=False):
        filled(node, 200)
        self.away = away
        self._walks = 0
        self.entry = node.entry(address=str(lab.relay(node, on_request=self._look).endpoint))

    def _look(self, request):
        walks = b"\r\nSCAN\r\n" in request and b"\r\nCOUNT\r\n$1\r\n" not in request
        self._walks += walks
        if walks or self.away:
            raise ConnectionResetError

    def wait_until_tried_again(self):
        wait_until(lambda: self._walks > 1, "its keys have been asked for twice")


def test_first_start_waits(lab, nodes):
    third = Unlistable(lab, nodes[2])
    proxy = lab.proxy([*nodes[:2], third.entry], start=False)
    proxy.start(ready=False)
    third.wait_until_tried_again()
    assert 'node "c" cannot be used yet: its keys cannot be listed' in proxy.log()
    assert stamp(nodes[2]) is None and stamp(nodes[0]) is None


def test_founding_node_that_turns_up_late_is_not_used(lab, nodes):
    third = Unlistable(lab, nodes[2], away=True)
    proxy = lab.proxy([*nodes[:2], third.entry], health={"on_failure": "wait"})
    third.away = False
    third.wait_until_tried_again()
    assert 'node "c" cannot be used: its keys cannot be listed' in proxy.log()
    assert stamp(nodes[2]) is None
