"""One client, connected both to a proxy and to a Redis whose replies are right by definition."""

import re

from differential.comparison import normalise
from harness import Client, encode
from harness.resp import words

# Every value that the soak writes holds a token, which is never used twice.
_TOKEN = re.compile(rb"<[\d.]+>")


def tokens_in(frame):
    if isinstance(frame.body, tuple):
        return set().union(*map(tokens_in, frame.body))
    return set(_TOKEN.findall(frame.body or b""))


class Divergence(Exception):
    """The replies differ. `surplus` are the tokens that only the proxy's has."""

    def __init__(self, command, found, expected):
        shown = b" ".join(word[:60] for word in command).decode()
        super().__init__(f"{shown} gave {str(found.value())[:300]}, "
                         f"not {str(expected.value())[:300]}")
        self.surplus = tokens_in(found) - tokens_in(expected)
        self.is_failed_watch = command[0] == b"EXEC" and found.value() is None


class Twin:
    """Tells `actor` of each reply, and lets it set the pace."""

    def __init__(self, actor, proxy, protocol):
        self._actor = actor
        self._pushes = []
        self.real = Client(proxy.endpoint.connect())
        self.ideal = Client(actor.reference.endpoint.connect())
        for client in (self.real, self.ideal):
            assert client.call("HELLO", protocol)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self.real.close()
        self.ideal.close()

    def call(self, *commands):
        """Sends a pipeline, and returns its last reply."""
        self.send(*commands)
        return [self.expect(command) for command in commands][-1]

    def send(self, *commands):
        self._actor.rest()
        data = encode(*commands)
        self.ideal.write(data)
        self.real.write(data)

    def expect(self, command):
        """Reads one reply or message, which that command has brought about."""
        command = words(command)
        expected = normalise(command[0], self._next(self.ideal), 0)
        found = normalise(command[0], self._next(self.real), 0)
        if found != expected:
            raise Divergence(command, found, expected)
        self._actor.note(command, found)
        return found.value()

    def wait_for_invalidation(self, key):
        """Of that key or of all, since the last reply. No fault excuses the lack of one."""
        while not any(keys is None or key.encode() in keys for keys in self._pushes):
            kind, keys = self.real.read()
            assert kind == b"invalidate"
            self._pushes.append(keys)

    def _next(self, client):
        """When invalidations come is up to the server, so they are set aside."""
        while (frame := client.read_frame()).kind == ">" and frame.body[0].body == b"invalidate":
            pass
        self._pushes.clear()
        return frame
