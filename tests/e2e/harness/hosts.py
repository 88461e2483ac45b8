"""Host names that a test controls, with no lookup leaving the machine."""

import shutil

from .process import attempt

# nscd, where it runs, would answer from the machine's own files and name servers.
_ENTER = """
mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf || exit
if [ -d /var/run/nscd ]; then mount -t tmpfs none /var/run/nscd || exit; fi
shift 2
exec "$@"
"""


class PrivateHosts:
    """A program run under `wrapper` resolves names from this hosts file and nowhere else."""

    def __init__(self, directory):
        self._hosts = directory / "hosts"
        nsswitch = directory / "nsswitch.conf"
        nsswitch.write_text("hosts: files\n")
        self.set({})
        self.wrapper = ["unshare", "--map-root-user", "--mount",
                        "sh", "-c", _ENTER, "sh", self._hosts, nsswitch]

    def available(self):
        return bool(shutil.which("unshare")) and attempt(*self.wrapper, "true").returncode == 0

    def set(self, addresses):
        # In place, since the mount is of this very file.
        self._hosts.write_text("".join(f"{ip} {name}\n" for name, ip in addresses.items()))
