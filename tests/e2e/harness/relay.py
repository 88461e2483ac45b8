"""A network that delays packets, which no real server on loopback can imitate."""

import contextlib
import socket
import threading

from .endpoint import Endpoint


class _Connection:
    def __init__(self, near, far, on_request):
        self._on_request = on_request
        self.sockets = (near, far)
        self.flowing = threading.Event()
        self.flowing.set()
        threading.Thread(target=self._carry_requests, args=(near, far), daemon=True).start()
        threading.Thread(target=self._carry_replies, args=(near, far), daemon=True).start()

    def _carry_requests(self, near, far):
        with contextlib.suppress(OSError):
            while data := near.recv(1 << 16):
                self._on_request(data)
                self.flowing.wait()
                far.sendall(data)
        self.flowing.wait()
        with contextlib.suppress(OSError):
            far.shutdown(socket.SHUT_WR)

    def _carry_replies(self, near, far):
        with contextlib.suppress(OSError):
            while data := far.recv(1 << 16):
                with contextlib.suppress(OSError):
                    near.sendall(data)
        with contextlib.suppress(OSError):
            near.shutdown(socket.SHUT_WR)


def lose_once(word):
    """An `on_request` that drops the first connection to send `word`, before the node gets it."""
    to_lose = [word]

    def look(data):
        if to_lose and word in data:
            raise ConnectionResetError(to_lose.pop())

    return look


class Relay:
    """Passes connections from its own endpoint on to `target`.

    `on_request` sees what each connection sends, and holds that one up for as long as it runs.
    """

    def __init__(self, target, on_request=lambda data: None):
        self._on_request = on_request
        self.endpoint = Endpoint.tcp()
        self._target = target
        self._connections = []
        self._listener = socket.create_server((self.endpoint.host, self.endpoint.port))
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = self._target.connect()
                far.settimeout(None)
                self._connections.append(_Connection(near, far, self._on_request))

    @contextlib.contextmanager
    def delaying(self):
        """Holds back what the connections now open send, their closing included.

        Later connections are not held.
        """
        held = list(self._connections)
        for connection in held:
            connection.flowing.clear()
        try:
            yield
        finally:
            for connection in held:
                connection.flowing.set()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection in self._connections:
            for sock in connection.sockets:
                with contextlib.suppress(OSError):
                    sock.shutdown(socket.SHUT_RDWR)
                sock.close()
