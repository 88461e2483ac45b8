"""Owns everything that one test starts."""

import contextlib
import itertools
import string

from .endpoint import Endpoint
from .node import Node
from .process import Process
from .proxy import Proxy
from .relay import Relay


class Lab:
    def __init__(self, directory):
        self.directory = directory
        self.proxies = []
        self._names = iter(string.ascii_lowercase)
        self._serial = itertools.count(1)
        self._cleanup = contextlib.ExitStack()
        self._applications = self._cleanup.enter_context(contextlib.ExitStack())

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._cleanup:
            self._applications.close()
            for proxy in self.proxies:
                if proxy.expected_to_run:
                    proxy.stop()

    def subdirectory(self, kind):
        path = self.directory / f"{kind}{next(self._serial)}"
        path.mkdir()
        return path

    def node(self, name=None, endpoint=None, start=True, **options):
        """A Redis server. Unless named, they are called a, b, c and so on."""
        node = Node(name or next(self._names), self.subdirectory("node"),
                    endpoint or Endpoint.tcp(), **options)
        self._cleanup.callback(node.stop)
        if start:
            node.start()
        return node

    def nodes(self, count, **options):
        return [self.node(**options) for _ in range(count)]

    def proxy(self, nodes, start=True, **settings):
        proxy = Proxy(self.subdirectory("proxy"), nodes, **settings)
        self.proxies.append(proxy)
        self._cleanup.callback(proxy.kill)
        if start:
            proxy.start()
        return proxy

    def relay(self, node, **options):
        return self.own(Relay(node.endpoint, **options))

    def own(self, resource):
        """Closes it when the test ends."""
        return self._cleanup.enter_context(contextlib.closing(resource))

    def process(self, *command):
        """Any other server."""
        process = Process(command, self.subdirectory("process") / "output.log")
        self._cleanup.callback(process.kill)
        return process

    def application(self, *command):
        """A program that stays connected to a proxy, so it is ended before the proxy's checks."""
        process = self.process(*command)
        self._applications.callback(process.kill)
        return process
