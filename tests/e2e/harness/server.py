"""What a Redis node and a proxy have in common: clients can connect to them."""

import contextlib

import redis

from .resp import Client
from .waiting import PATIENCE


class Server:
    def __init__(self, endpoint):
        self.endpoint = endpoint
        self._clients = contextlib.ExitStack()

    def client(self, protocol=2, endpoint=None, tls=None):
        """A raw client, closed when the test ends. `tls` is an ssl.SSLContext."""
        endpoint = endpoint or self.endpoint
        sock = endpoint.connect()
        if tls:
            sock = tls.wrap_socket(sock, server_hostname=endpoint.host)
        client = self._clients.enter_context(Client(sock))
        if protocol != 2:
            assert client.call("HELLO", protocol)[b"proto"] == protocol
        return client

    def redis_py(self, **options):
        """A redis-py client, closed when the test ends."""
        client = redis.Redis(
            self.endpoint.host, self.endpoint.port, socket_timeout=PATIENCE, **options)
        self._clients.callback(client.connection_pool.disconnect)
        return client

    def close_clients(self):
        self._clients.close()
