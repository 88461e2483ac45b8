"""The requests that are measured."""

from dataclasses import dataclass

RANDOM_KEY = "key:__rand_int__"


def key(number: int) -> str:
    """What redis-benchmark makes of RANDOM_KEY."""
    return f"key:{number:012d}"


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    command: str
    pipeline: int = 1
    keys_per_request: int = 1
    value_size: int = 64

    @property
    def value(self) -> str:
        return "x" * self.value_size

    def request(self, key_name: str) -> list[str]:
        if self.command == "SET":
            return ["SET", key_name, self.value]
        return [self.command] + [key_name] * self.keys_per_request

    def reply(self) -> bytes:
        if self.command == "SET":
            return b"+OK\r\n"
        bulk = f"${self.value_size}\r\n{self.value}\r\n".encode()
        if self.command == "MGET":
            return b"*%d\r\n" % self.keys_per_request + bulk * self.keys_per_request
        return bulk


WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("get", "GET, 64 bytes", "GET"),
        Workload("get-p16", "GET, pipeline 16", "GET", pipeline=16),
        Workload("set-p16", "SET, pipeline 16", "SET", pipeline=16),
        Workload("get-p128", "GET, pipeline 128", "GET", pipeline=128),
        Workload("mget", "MGET of 10 keys", "MGET", keys_per_request=10),
        Workload("get-16k", "GET, 16 KiB", "GET", value_size=16384),
    )
}
