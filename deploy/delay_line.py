"""A cable with a delay: makes two TUN devices, and passes each packet from one to the other late.

    delay_line.py DEVICE DEVICE MILLISECONDS

It prints a line when the devices exist, and ends when its input is closed. Unlike `tc netem` it needs
nothing of the kernel but TUN.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

# From <linux/if_tun.h>.
TUNSETIFF = 0x400454CA
IFF_TUN = 0x0001
IFF_NO_PI = 0x1000


def open_tun(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
    return device


def carry(a: int, b: int, delay_s: float) -> None:
    # With one delay for all packets, the order of arrival is the order of delivery.
    under_way: deque[tuple[float, int, bytes]] = deque()
    while True:
        timeout = max(under_way[0][0] - time.monotonic(), 0) if under_way else None
        for source in select.select([a, b, sys.stdin.fileno()], [], [], timeout)[0]:
            if source not in (a, b):
                return
            under_way.append((time.monotonic() + delay_s, b if source == a else a, os.read(source, 65536)))
        while under_way and under_way[0][0] <= time.monotonic():
            _, target, packet = under_way.popleft()
            with suppress(OSError):  # a device that is down loses the packet, as a cable would
                os.write(target, packet)


if __name__ == "__main__":
    ends = open_tun(sys.argv[1]), open_tun(sys.argv[2])
    # Time that this process spends waiting for a core would be added to the delay.
    with suppress(PermissionError):
        os.nice(-15)
    print("ready", flush=True)
    carry(*ends, float(sys.argv[3]) / 1000)
