"""A client that plays episodes without end, and judges what it is told.

A reply must be exactly that of one Redis, with two exceptions. A change of the ring may fail a
WATCH. While a node that owns one of an episode's keys is away, a reply may be an error or lack
something, but it still may not hold a token that was replaced, deleted or meant for another.
"""

import collections
import contextlib
import itertools
import random
import threading
import time
import traceback

from differential.comparison import READ_WHOLE

from .episodes import EPISODES, POOL_WIDE
from .twin import Divergence, Twin, tokens_in

_PAUSE = 0.01  # seconds between round trips, so that the load is light and episodes span changes
_SHELVES = 20


def _describe(trouble):
    frames = traceback.extract_tb(trouble.__traceback__)
    places = [f"{frame.name}:{frame.lineno}" for frame in frames]
    return f"{time.strftime('%X', time.gmtime())} {trouble!r} in {' > '.join(places)}"


class Shelf:
    """Five keys. What an episode leaves in them is checked before the next, some seconds later."""

    def __init__(self, name):
        self.keys = [f"{name}:a", f"{name}:b", f"{name}:c", f"{{{name}}}:x", f"{{{name}}}:y"]
        self.filled_at = None  # when the last episode began, unless it was cut short
        self.popped = set()  # with copies, a failover may hand these out again


class Actor(threading.Thread):
    def __init__(self, number, pool, reference):
        super().__init__(daemon=True)
        self.reference = reference
        self.proxy, self._other_proxy = pool.proxies[::1 if number % 2 else -1]
        self.random = random.Random(number)
        self.shelves = [Shelf(f"soak:{number}:{i}") for i in range(_SHELVES)]
        self.main = self.other = None
        self.replies = 0
        self.played = collections.Counter()  # to the end, by family
        self.excused = 0
        self.faults = []
        self._pool = pool
        self._protocol = 2 + number // 2 % 2
        self._tokens = (f"<{number}.{serial}>" for serial in itertools.count())
        self._shelf = None
        self._stopping = threading.Event()
        self._turn = threading.Lock()

    # For episodes

    def token(self):
        return next(self._tokens)

    def connect(self, protocol):
        return Twin(self, self.proxy, protocol)

    def play(self, *commands):
        """In pipelines of any length."""
        while commands:
            count = self.random.choice([1, 1, 2, 5])
            self.main.call(*commands[:count])
            commands = commands[count:]

    def rest(self):
        self._stopping.wait(_PAUSE)

    def note(self, command, reply):
        self.replies += 1
        if b"POP" in command[0] or b"LMOVE" in command[0]:
            self._shelf.popped |= tokens_in(reply)

    # For the test

    @contextlib.contextmanager
    def paused(self):
        """Between two episodes, and still connected."""
        with self._turn:
            yield

    def close(self):
        self._stopping.set()
        self.join()

    def run(self):
        order = itertools.cycle(self.random.sample(EPISODES, len(EPISODES)))
        while not self._stopping.wait(_PAUSE):
            self._shelf = self.random.choice(self.shelves)
            with self._turn:
                self._take_turn(next(order), self._shelf)
        self._disconnect()

    def _take_turn(self, episode, shelf):
        began = time.monotonic()
        since, shelf.filled_at = shelf.filled_at, None
        try:
            if not self.main:
                self.main = self.connect(self._protocol)
                self.other = Twin(self, self._other_proxy, self._protocol)
            if since:
                self._read_back(shelf.keys)
            # After an episode that was cut short, how many keys there are is unknown.
            self.main.call(("MSET", *(word for key in shelf.keys for word in (key, ""))),
                           ("DEL", *shelf.keys))
            since = None
            shelf.popped.clear()
            episode(self, *shelf.keys)
        except Exception as trouble:
            keys = None if episode in POOL_WIDE and not since else shelf.keys
            if self._is_excused(trouble, since or began, keys):
                self.excused += 1
            else:
                self.faults.append(f"{episode.__name__} in RESP{self._protocol} at "
                                   f"{self.proxy.directory.name}: {_describe(trouble)}")
            self._disconnect()
        else:
            shelf.filled_at = began
            self.played[episode.__name__] += 1

    def _read_back(self, keys):
        kinds = self.main.ideal.pipeline(("TYPE", key) for key in keys)
        for key, kind in zip(keys, kinds):
            read = READ_WHOLE.get(kind, READ_WHOLE["string"])[0]
            self.main.call([key if word is None else word for word in read], ("TTL", key))

    def _is_excused(self, trouble, since, keys):
        if isinstance(trouble, ConnectionError):
            return keys is None and self._pool.had_outage(since, None)
        if not isinstance(trouble, Divergence):
            return False
        if trouble.is_failed_watch and self._pool.had_change(since):
            return True
        return trouble.surplus <= self._shelf.popped and self._pool.had_outage(since, keys)

    def _disconnect(self):
        for twin in filter(None, (self.main, self.other)):
            twin.close()
        self.main = self.other = None
