"""Starts a program and sends it messages over loopback. Usage: python3 peer.py MESSAGES ENDPOINT PROGRAM [ARG]...

In MESSAGES, each is followed by the line ~EOM~. ENDPOINT is the socket that the program serves ("tcp 0.0.0.0 80",
"udp :: 53", "unix path") or that it connects to ("to tcp 127.0.0.1 80"). Each message is sent once the program sleeps.
When it then waits for more it is ended, and the exit status is 0. It needs Linux and Python 3.6.
"""

import contextlib
import ctypes
import glob
import os
import signal
import socket
import struct
import subprocess
import sys
import time

END = b"~EOM~\n"
TYPES = {"udp": socket.SOCK_DGRAM, "unixgram": socket.SOCK_DGRAM, "unixpacket": socket.SOCK_SEQPACKET}
STARTING_SECONDS, LOOK_SECONDS, CALM_LOOKS = 10, 0.02, 15
SET_CHILD_SUBREAPER = 36
TCP_LISTENS, UNIX_LISTENS = "0A", "00010000"


def read(path):
    with contextlib.suppress(OSError), open(path, errors="replace") as file:
        return file.read()
    return ""


def descendants(process):
    children = [int(word) for path in glob.glob(f"/proc/{process}/task/*/children") for word in read(path).split()]
    return [found for child in children for found in (child, *descendants(child))]


class Program:
    """With all that it starts: a daemon's processes come back to this one."""

    def __init__(self, command):
        ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        self.first, self.status = subprocess.Popen(command), 0

    def is_running(self):
        try:
            while True:
                process, status = os.waitpid(-1, os.WNOHANG)
                if not process:
                    return True
                code = 128 + os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)
                self.status = self.status or code
        except ChildProcessError:
            return False

    def is_busy(self):
        states = (read(path) for pid in descendants(os.getpid()) for path in glob.glob(f"/proc/{pid}/task/*/status"))
        return any("State:\tR" in state or "State:\tD" in state for state in states)

    def sockets(self):
        links = set()
        for path in (path for pid in descendants(os.getpid()) for path in glob.glob(f"/proc/{pid}/fd/*")):
            with contextlib.suppress(OSError):
                links.add(os.readlink(path))
        return {link[len("socket:[") : -1] for link in links if link.startswith("socket:[")}

    def end(self):
        status = self.status
        while self.is_running():
            for pid in descendants(os.getpid()):
                with contextlib.suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(LOOK_SECONDS)
        return status


class Peer:
    def __init__(self, endpoint):
        self.endpoint, self.is_called = endpoint, endpoint.startswith("to ")
        self.protocol, _, place = endpoint[3 * self.is_called :].partition(" ")
        self.type = TYPES.get(self.protocol, socket.SOCK_STREAM)
        if self.protocol.startswith("unix"):
            self.family, self.address = socket.AF_UNIX, "\0" + place[1:] if place[:1] == "@" else place
        else:
            host, _, port = place.partition(" ")
            self.family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), int(port or 0)
        self.connection = self.door = None
        if self.is_called:
            self.door = socket.socket(self.family, self.type)
            self.door.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.door.bind(self.address)
            self.door.setblocking(False)
            if self.type != socket.SOCK_DGRAM:
                self.door.listen()

    def served_address(self, program):
        """Only a socket of the program's own counts, so the messages reach no other server."""
        own = program.sockets()
        table = "unix" if self.family == socket.AF_UNIX else self.protocol + "6" * (self.family == socket.AF_INET6)
        for row in (line.split() for line in read(f"/proc/net/{table}").splitlines()[1:]):
            if table == "unix":
                is_open = self.type == socket.SOCK_DGRAM or row[3] == UNIX_LISTENS
                if row[6] in own and is_open and " ".join(row[7:]).rstrip("@").endswith(self.address.lstrip("\0")):
                    return self.address
            elif row[9] in own and (self.type == socket.SOCK_DGRAM or row[3] == TCP_LISTENS):
                port = int(row[1].rpartition(":")[2], 16)
                if self.address[1] in (0, port):
                    return self.address[0], port
        return None

    def try_to_connect(self, program):
        with contextlib.suppress(BlockingIOError):
            if self.door and self.type == socket.SOCK_DGRAM:
                self.door.connect(self.door.recvfrom(1)[1])
                self.connection = self.door
            elif self.door:
                self.connection = self.door.accept()[0]
        address = None if self.door else self.served_address(program)
        if address:
            self.connection = socket.socket(self.family, self.type)
            if self.family == socket.AF_UNIX:
                self.connection.bind("")
            self.connection.connect(address)

    def drain(self):
        """Throws the replies away, and notes when the program has closed the connection."""
        try:
            while self.connection and (
                self.connection.recv(1 << 16, socket.MSG_DONTWAIT) or self.type == socket.SOCK_DGRAM
            ):
                pass
            is_closed = not self.door or self.is_gone()
        except BlockingIOError:
            return
        except OSError:
            is_closed = True
        if self.connection and is_closed:
            # With no lingering the port is free again at once.
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
            self.connection = None

    def is_gone(self):
        """A client may end its request by closing one direction, and still wait for the reply."""
        return self.connection and self.connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def await_calm(program, peer):
    calm = 0
    while calm < CALM_LOOKS and program.is_running():
        time.sleep(LOOK_SECONDS)
        peer.drain()
        calm = 0 if program.is_busy() else calm + 1


def talk(program, peer, messages):
    for number, message in enumerate(messages):
        deadline = time.monotonic() + (1 if number else STARTING_SECONDS)
        while not peer.connection and program.is_running() and time.monotonic() < deadline:
            peer.try_to_connect(program)
            time.sleep(LOOK_SECONDS)
        if not peer.connection:
            if not number:
                print(f"peer.py: the program has not opened its socket ({peer.endpoint})", file=sys.stderr)
            return
        with contextlib.suppress(OSError):
            peer.connection.sendall(message) if message else peer.connection.send(message)
        await_calm(program, peer)
    if peer.connection and peer.type != socket.SOCK_DGRAM:
        with contextlib.suppress(OSError):
            peer.connection.shutdown(socket.SHUT_WR)


def main(path, endpoint, *command):
    with open(path, "rb") as file:
        messages = file.read().split(END)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: sys.exit(128 + number))
    try:
        peer = Peer(endpoint)
        program = Program(command)
    except OSError as error:
        sys.exit(f"peer.py: cannot start {command[0]} with its peer ({endpoint}): {error}")
    try:
        talk(program, peer, messages if messages[-1] else messages[:-1])
        await_calm(program, peer)
    finally:
        status = program.end()
    sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
