"""A Redis client that hides nothing: no handshake, no retry, and the bytes of every reply."""

import shlex
import socket
from dataclasses import dataclass
from typing import NamedTuple


class Closed(ConnectionError):
    """The server closed the connection."""


@dataclass(frozen=True)
class Error:
    text: str

    @property
    def code(self):
        return self.text.split(" ", 1)[0]


class Push(list):
    """A RESP3 push message."""


def is_error(reply, code="ERR"):
    return isinstance(reply, Error) and reply.code == code


class Frame(NamedTuple):
    """A reply as sent: its type byte, and its bytes, its frames, or None for a RESP2 null."""

    kind: str
    body: object

    def value(self):
        """As Python data. A status is a str and a bulk string is bytes."""
        if self.body is None:
            return None
        if self.kind in _AGGREGATES:
            return _AGGREGATES[self.kind]([frame.value() for frame in self.body])
        return _SCALARS[self.kind](self.body)


def pairs(items):
    """A dict from a flat list of keys and values, or from a dict."""
    return items if isinstance(items, dict) else dict(zip(items[::2], items[1::2]))


_AGGREGATES = {"*": list, "~": list, ">": Push, "%": pairs}
_SCALARS = {
    "+": lambda body: body.decode(errors="replace"),
    "-": lambda body: Error(body.decode(errors="replace")),
    "$": bytes,
    "=": lambda body: body[len("txt:"):],
    ":": int,
    "(": int,
    ",": float,
    "#": lambda body: body == b"t",
    "_": lambda body: None,
}


def words(command):
    """The arguments of a command, which is a sequence of them or a line quoted as for a shell."""
    if isinstance(command, str):
        command = shlex.split(command) if "'" in command or '"' in command else command.split()
    return [word if isinstance(word, bytes) else str(word).encode() for word in command]


def encode(*commands):
    parts = []
    for command in commands:
        arguments = words(command)
        parts.append(b"*%d\r\n" % len(arguments))
        parts.extend(b"$%d\r\n%b\r\n" % (len(word), word) for word in arguments)
    return b"".join(parts)


class Client:
    """Methods that take one command take its arguments, or one line: `call("SET k 'a b'")`."""

    def __init__(self, sock):
        self.socket = sock
        self._buffer = bytearray()
        self._position = 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self.socket.close()

    def call(self, *command):
        self.send(*command)
        return self.read()

    def pipeline(self, commands):
        commands = list(commands)
        self.write(encode(*commands))
        return [self.read() for _ in commands]

    def transaction(self, *commands):
        """The reply to EXEC."""
        return self.pipeline(["MULTI", *commands, "EXEC"])[-1]

    def info(self, *sections):
        lines = self.call("INFO", *sections).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if line and not line.startswith("#"))

    def send(self, *command):
        self.write(encode(command[0] if len(command) == 1 else command))

    def write(self, data):
        self.socket.sendall(data)

    def finish_writing(self):
        self.socket.shutdown(socket.SHUT_WR)

    def read(self):
        return self.read_frame().value()

    def read_frame(self):
        frame = self._parse()
        self._consume()
        return frame

    def read_raw(self):
        """The bytes of the next reply."""
        self._parse()
        return self._consume()

    def read_bytes(self, count):
        self._take(count)
        return self._consume()

    def read_until_closed(self):
        try:
            while True:
                self._fill()
        except Closed:
            return self.read_bytes(len(self._buffer))

    def _parse(self):
        line = self._line()
        kind, rest = chr(line[0]), line[1:]
        if kind in "$*" and rest == b"-1":
            return Frame(kind, None)
        if kind in "$=":
            body = self._take(int(rest))
            assert self._take(2) == b"\r\n", "a bulk string is longer than it says"
            return Frame(kind, body)
        if kind in _AGGREGATES:
            count = int(rest) * (2 if kind == "%" else 1)
            return Frame(kind, tuple(self._parse() for _ in range(count)))
        assert kind in _SCALARS, f"not a reply: {line[:80]}"
        return Frame(kind, rest)

    def _line(self):
        while (end := self._buffer.find(b"\r\n", self._position)) < 0:
            self._fill()
        return self._take(end + 2 - self._position)[:-2]

    def _take(self, count):
        start, end = self._position, self._position + count
        while len(self._buffer) < end:
            self._fill()
        self._position = end
        return bytes(self._buffer[start:end])

    def _consume(self):
        data = bytes(self._buffer[:self._position])
        del self._buffer[:self._position]
        self._position = 0
        return data

    def _fill(self):
        try:
            data = self.socket.recv(1 << 16)
        except ConnectionResetError:
            data = b""
        if not data:
            raise Closed(f"closed after {bytes(self._buffer[-200:])}")
        self._buffer += data
