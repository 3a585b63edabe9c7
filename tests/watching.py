"""Watches processes that the tests have started."""

import contextlib
import ipaddress
import socket
import sys
import time
from pathlib import Path

import psutil

DAC = Path(sys.executable).with_name("dac")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=600, pause=1.0):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"nothing happened in {seconds} s"
        time.sleep(pause)
    return value


def family(process):
    try:
        return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    except psutil.Error:
        return []


def listening(process, until):
    """Every address on which the process or a descendant is seen to listen, until the condition holds."""
    addresses = set()

    def look():
        for member in family(process):
            with contextlib.suppress(psutil.Error):
                for connection in member.net_connections("tcp"):
                    if connection.status == psutil.CONN_LISTEN:
                        address = ipaddress.ip_address(connection.laddr.ip)
                        addresses.add(getattr(address, "ipv4_mapped", None) or address)
        return until()

    wait_for(look, seconds=1800)
    return addresses
