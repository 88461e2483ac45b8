"""Two proxies on five nodes, what befalls them, and a record of when."""

import collections
import contextlib
import math
import random
import shutil
import time
from dataclasses import dataclass

from harness import wait_until
from harness.outages import durable_nodes, killed, lasting, wait_until_ejected
from rebalance.support import HELD, begin_move, edit


@dataclass
class Upheaval:
    keys: set  # those of the node that was away, or None if none was
    ended: float = math.inf


class Pool:
    """Each step lasts `hold` seconds at least, and returns the keys that it may have lost."""

    def __init__(self, lab, hold, **settings):
        self.nodes = durable_nodes(lab, 5)
        self.members = self.nodes[:4]
        self.proxies = [lab.proxy(self.members, workers=3, **settings) for _ in range(2)]
        self.keys = []  # every key that clients use
        self.done = collections.Counter()
        self._hold = hold
        self._random = random.Random(0)
        self._history = []
        self._failed_at = {}

    def had_change(self, since):
        return any(upheaval.ended >= since for upheaval in self._history)

    def had_outage(self, since, keys):
        """Of an owner of these keys, or with None of any node."""
        return any(upheaval.ended >= since and upheaval.keys is not None
                   and (keys is None or not upheaval.keys.isdisjoint(keys))
                   for upheaval in self._history)

    def cycle(self, number):
        """Steps that end with as many nodes and copies as they began with."""
        outages = [self.kill, self.freeze, self.wipe]
        steps = [self.grow, outages[number % 3], self.add_copy, self.shrink,
                 outages[(number + 1) % 3], self.drop_copy]
        return steps + [self.kill_in_move, self.stall, self.shrink] if number % 2 else steps

    def grow(self):
        return self._change("grow", nodes=self._take_spare())

    def shrink(self):
        self.members = self._random.sample(self.members, 4)
        return self._change("shrink", nodes=self.members)

    def add_copy(self):
        return self._change("copies", replication={"copies": 2})

    def drop_copy(self):
        return self._change("copies", replication={"copies": 1})

    def kill(self):
        return self._outage("kill", killed)

    def freeze(self):
        return self._outage("freeze", lambda node: node.frozen())

    def wipe(self):
        @contextlib.contextmanager
        def wiped(node):
            with killed(node):
                yield
                shutil.rmtree(node.directory / "appendonlydir")

        return self._outage("kill and wipe", wiped)

    def stall(self):
        """A freeze too short to count as a failure."""
        with self._recorded("stall"), self._random.choice(self.members).frozen():
            time.sleep(0.1)
        return set()

    def kill_in_move(self):
        """Every other time at once, which is mostly while the change is being sealed."""
        first, node = self.proxies[0], self._random.choice(self.members)
        sealing = self.done["kill in a move"] % 2 == 0
        keys = self._keys_of(node)  # as the ring grows, a node gains none
        (joining,) = set(self.nodes) - set(self.members)
        first.settings["nodes"] = self._take_spare()
        if sealing:  # the keys that change hands are held until the node is ejected
            keys |= self._keys_of(joining)
        with self._recorded("kill in a move", keys):
            if sealing:
                edit(first, rebalance=HELD)
                first.wait_for("ringside_rebalance_active", 1)
            else:
                begin_move(first)
            with killed(node), lasting(self._hold):
                first.wait_for("ringside_node_up", 0, node=node.name)
            for proxy in self.proxies:
                edit(proxy, nodes=self.members, rebalance=None)
            self._wait_until_whole()
        return keys

    def _take_spare(self):
        self.members = list(self.nodes)
        return self.members

    def _keys_of(self, node):
        draft = self.proxies[0].directory / "planned.yaml"
        draft.write_text(self.proxies[0].text())
        owners = self.proxies[0].locate(self.keys, draft)
        return {key for key in self.keys if node.name in owners[key].split(",")}

    @contextlib.contextmanager
    def _recorded(self, name, keys=None):
        upheaval = Upheaval(keys)
        self._history.append(upheaval)
        yield
        upheaval.ended = time.monotonic()
        self.done[name] += 1

    def _apply(self, **changes):
        for proxy in self._random.sample(self.proxies, 2):
            proxy.reload(**changes)

    def _change(self, name, **changes):
        with self._recorded(name):
            self._apply(**changes)
            self._wait_until_whole()
        return set()

    def _outage(self, name, failed):
        # In turn, since a node that fails again within a minute is kept out for longer.
        node = min(self.members, key=lambda each: self._failed_at.get(each.name, 0))
        self._failed_at[node.name] = time.monotonic()
        keys = self._keys_of(node)
        with self._recorded(name, keys):
            with failed(node):
                wait_until_ejected(self.proxies, node)
                time.sleep(self._hold)
            self._wait_until_whole()
        return keys

    def _wait_until_whole(self):
        def agreed():
            pages = [proxy.metrics() for proxy in self.proxies]
            return (len({page.value("ringside_ring_epoch") for page in pages}) == 1
                    and all(page.total("ringside_node_up") == len(self.members)
                            and not page.total("ringside_node_ejected")
                            and not page.value("ringside_rebalance_active") for page in pages))

        # A node that keeps failing is kept out for up to 64 probes.
        wait_until(agreed, "the proxies agree, and every node is back", timeout=90)
