"""Checks the includes under server/ against the layers in server/CMakeLists.txt.

A folder may include itself and the folders listed above it. The folders above `net` are sans-IO,
so that the simulator can run them: they may not include sockets or threads.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

FIRST_LAYER_WITH_IO = "net"
INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)')
IO_HEADER = re.compile(r"boost/(asio|beast)|(sys/epoll|poll|netdb|pthread)\.h$|thread$")


def objection(layers: list[str], layer: str, header: str, quoted: bool) -> str | None:
    folder = header.split("/")[0]
    if ".." in header or (quoted and folder not in layers):
        return "name it from server/, as layer/file.h"
    if folder in layers and (quoted or Path("server", header).exists()):
        if layers.index(folder) > layers.index(layer):
            return f"{layer} may not use {folder}, which is built on top of it"
    elif IO_HEADER.match(header) and layers.index(layer) < layers.index(FIRST_LAYER_WITH_IO):
        return f"{layer} is sans-IO"
    return None


def problems() -> Iterator[str]:
    layers = re.findall(r"^layer\((\w+)", Path("server/CMakeLists.txt").read_text(), re.MULTILINE)
    for path in sorted([*Path("server").rglob("*.h"), *Path("server").rglob("*.cpp")]):
        layer = path.parts[1]
        if layer not in layers:
            yield f"{path}: not in any layer of server/CMakeLists.txt"
            continue
        for number, line in enumerate(path.read_text().splitlines(), 1):
            found = INCLUDE.match(line)
            if found and (cause := objection(layers, layer, found[2], found[1] == '"')):
                yield f"{path}:{number}: includes {found[2]}: {cause}"


if __name__ == "__main__":
    sys.exit("\n".join(problems()) or 0)
