"""What ringside and systemd tell each other, over a real notification socket."""

import contextlib
import ctypes
import os
import queue
import shutil
import signal
import socket
import struct
import threading
from pathlib import Path

import pytest

from harness import PROGRAM, Endpoint, wait_until
from harness.waiting import PATIENCE

from .support import failed_upgrade, pid_at, upgrade

WATCHDOG = 0.2  # seconds
_PTRACE_DETACH, _PTRACE_SEIZE, _PTRACE_INTERRUPT, _WAIT_ALL = 17, 0x4206, 0x4207, 0x40000000


class Manager:
    """Hears notifications with their senders, as systemd does."""

    def __init__(self, path):
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self._socket.bind(str(path))
        self.env = {"NOTIFY_SOCKET": str(path)}
        self.heard = []
        self._unheard = queue.Queue()
        # A sender blocks once a few messages lie unread.
        self._receiver = threading.Thread(target=self._receive)
        self._receiver.start()

    def _receive(self):
        while (message := self._socket.recvmsg(4096, 64))[0]:
            text, [(_, _, credentials)], _, _ = message
            self._unheard.put((struct.unpack("iII", credentials)[0], text.decode()))

    def close(self):
        self._socket.shutdown(socket.SHUT_RD)
        self._receiver.join()
        self._socket.close()

    def hear(self, timeout=PATIENCE):
        """The sender's ID and the message, or None after that long."""
        try:
            self.heard.append(self._unheard.get(timeout=timeout))
        except queue.Empty:
            return None
        return self.heard[-1]

    def wait_for(self, notification):
        def has_come():
            while notification not in self.heard and self.hear(0):
                pass
            return notification in self.heard

        wait_until(has_come, f"{notification} has come")


@pytest.fixture
def manager(lab):
    return lab.own(Manager(lab.directory / "notify"))


def start_with_watchdog(proxy, manager):
    proxy.start(wrapper=["sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh"],
                env={**manager.env, "WATCHDOG_USEC": str(int(WATCHDOG * 1e6))})
    assert manager.hear() == (proxy.process.pid, "READY=1")


@contextlib.contextmanager
def thread_stopped(pid, name):
    """Halts one thread of a process, as a debugger can, while the others run on."""
    [thread] = [int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()
                if (task / "comm").read_text() == name + "\n"]
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(_PTRACE_SEIZE, thread, None, None) != 0:
        pytest.skip("ptrace is not allowed")
    try:
        assert ptrace(_PTRACE_INTERRUPT, thread, None, None) == 0
        os.waitpid(thread, _WAIT_ALL)
        yield
    finally:
        ptrace(_PTRACE_DETACH, thread, None, None)


def activate(lab, proxy, *endpoints, options=()):
    """Has systemd's own tool listen, and start the proxy at the first connection."""
    if not shutil.which("systemd-socket-activate"):
        pytest.skip("systemd is not installed")
    listens = [f"--listen={endpoint.path or endpoint}" for endpoint in endpoints]
    proxy.process = lab.process("systemd-socket-activate", *options, *listens,
                                PROGRAM, "serve", "--config", proxy.config_path)
    wait_until(lambda: proxy.log().count("Listening on") == len(endpoints), "the sockets are open")


def test_ready_is_said_once_clients_can_connect_and_stopping_on_sigterm(lab, nodes, manager):
    proxy = lab.proxy(nodes, start=False)
    proxy.process = lab.process("env", f"NOTIFY_SOCKET={manager.env['NOTIFY_SOCKET']}",
                                PROGRAM, "serve", "--config", proxy.config_path)
    assert manager.hear() == (proxy.process.pid, "READY=1")
    assert proxy.client().call("SET k v") == "OK"
    proxy.stop()
    assert manager.hear() == (proxy.process.pid, "STOPPING=1")


@pytest.mark.parametrize("thread", ["worker-1", "control"])
def test_watchdog_goes_unfed_while_a_thread_is_stuck(lab, nodes, manager, thread):
    proxy = lab.proxy(nodes, start=False)
    start_with_watchdog(proxy, manager)
    fed = (proxy.process.pid, "WATCHDOG=1")
    assert [manager.hear() for _ in range(3)] == [fed] * 3
    with thread_stopped(proxy.process.pid, thread):
        wait_until(lambda: manager.hear(3 * WATCHDOG) is None, "the watchdog would bite")
    assert [manager.hear() for _ in range(3)] == [fed] * 3


def test_after_an_upgrade_only_the_new_main_process_speaks(lab, nodes, manager):
    proxy = lab.proxy(nodes, start=False)
    start_with_watchdog(proxy, manager)
    old = upgrade(lab, proxy)
    new = proxy.process
    manager.wait_for((old.pid, f"MAINPID={new.pid}"))
    assert {sender for sender, _ in manager.heard} == {old.pid}
    manager.heard.clear()

    old.signal(signal.SIGTERM)
    assert old.wait() == 0
    manager.wait_for((new.pid, "WATCHDOG=1"))
    proxy.stop()
    manager.wait_for((new.pid, "STOPPING=1"))
    assert manager.heard[0] == (new.pid, "READY=1")
    assert {sender for sender, _ in manager.heard} == {new.pid}


def test_service_that_cannot_name_a_new_main_process_refuses_to_upgrade(lab, nodes):
    proxy = lab.proxy(nodes, start=False)
    proxy.start(wrapper=["sh", "-c", 'unset NOTIFY_SOCKET; SYSTEMD_EXEC_PID=$$ exec "$@"', "sh"])
    assert "use Type=notify" in failed_upgrade(proxy)


def test_activated_sockets_are_served_and_outlast_an_upgrade_and_the_exit(lab, nodes):
    unix, own = Endpoint.unix(lab.directory / "s"), Endpoint.tcp()
    proxy = lab.proxy(nodes, start=False)
    proxy.write(listen=[str(own), str(unix), str(proxy.endpoint)])
    activate(lab, proxy, proxy.endpoint, proxy.admin, unix)

    assert proxy.client().call("SET first served") == "OK"
    proxy.close_clients()
    assert proxy.get("/healthz")[0] == 200
    assert pid_at(unix) == pid_at(own) == proxy.process.pid

    assert upgrade(lab, proxy).wait() == 0
    assert pid_at(proxy.endpoint) == pid_at(unix) == pid_at(own) == proxy.process.pid
    proxy.stop()
    assert Path(unix.path).is_socket()


def test_activated_socket_that_the_config_does_not_list_is_refused(lab, nodes):
    proxy = lab.proxy(nodes, start=False)
    stray = Endpoint.tcp()
    activate(lab, proxy, stray)
    assert stray.accepts()
    assert proxy.process.wait() == 1
    assert f"systemd passed a socket for {stray}, which is in neither" in proxy.log()


def test_activated_datagram_socket_is_refused(lab, nodes):
    proxy = lab.proxy(nodes, start=False)
    unix = Endpoint.unix(lab.directory / "s")
    activate(lab, proxy, unix, options=["--datagram"])
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.sendto(b"PING", unix.path)
    assert proxy.process.wait() == 1
    assert "needs ListenStream" in proxy.log()
