"""A switch that holds each frame back, for scripts/test-hosts. It needs no netem in the kernel.

    python switch.py MILLISECONDS DEVICE...

The devices are TAP devices, which it makes.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque

_TUNSETIFF = 0x400454CA  # from linux/if_tun.h, as are the flags
_TAP_WITHOUT_HEADER = 0x0002 | 0x1000
_LARGEST_FRAME = 2**16


def forward(ports: list[int], delay: float) -> None:
    """Pass each frame on to the port of its address, or to all others while that is unknown."""
    port_of: dict[bytes, int] = {}
    held: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(held[0][0] - time.monotonic(), 0) if held else None
        for port in select.select(ports, [], [], wait)[0]:
            frame = os.read(port, _LARGEST_FRAME)
            destination, source = frame[:6], frame[6:12]
            port_of[source] = port
            targets = [port_of[destination]] if destination in port_of else ports
            held.extend((time.monotonic() + delay, to, frame) for to in targets if to != port)
        while held and held[0][0] <= time.monotonic():
            _, port, frame = held.popleft()
            os.write(port, frame)


def _tap(name: str) -> int:
    port = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(port, _TUNSETIFF, struct.pack("16sH", name.encode(), _TAP_WITHOUT_HEADER))
    return port


if __name__ == "__main__":
    forward([_tap(name) for name in sys.argv[2:]], float(sys.argv[1]) / 1000)
