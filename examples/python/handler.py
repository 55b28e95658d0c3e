#!/usr/bin/env python3
"""A FLEX MBO feed handler that passes Kehai's drills, on Linux or macOS.

    kehai drill run all -- python3 examples/python/handler.py

docs/formats/mbo.md has the packets, docs/recovery.md the rules, and
docs/drills.md the variables and the protocol on standard input and output.
"""

from __future__ import annotations

import itertools
import os
import selectors
import socket
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

HEADER_BYTES = 26
MOST_PACKETS = 50_000  # in one retransmission
MARKET_PRICE = 2**64 - 1
SIDES = {ord("B"): "buy", ord("S"): "sell"}
CONDITIONS = {0: "", 2: "on-open", 4: "on-close", 6: "funari"}
GAP_WAIT_SECONDS = 0.02  # for the other line
RETRY_SECONDS = 0.1

Position = tuple[int, int]  # a reboot count and a sequence number

arrivals = itertools.count()


def number(data: bytes, offset: int, size: int) -> int:
    return int.from_bytes(data[offset : offset + size], "big")


def yen(price: int) -> str:
    return "market" if price == MARKET_PRICE else f"{price // 10_000}.{price % 10_000:04}"


def position_of(packet: bytes) -> Position:
    return packet[1], number(packet, 2, 4)


def tags(packet: bytes) -> Iterator[bytes]:
    at = HEADER_BYTES
    while at < len(packet):
        yield packet[at + 1 : at + 1 + packet[at]]
        at += 1 + packet[at]


def address(text: str) -> tuple[str, int]:
    host, port = text.rsplit(":", 1)
    return host, int(port)


@dataclass
class Order:
    side: str
    price: int
    quantity: int
    condition: str
    place: int  # the lower, the nearer to the front of its queue


@dataclass
class Book:
    issue: str
    status: str = "0"
    orders: dict[int, Order] = field(default_factory=dict)
    vacated: int = 0  # the place of the order deleted last

    def apply(self, tag: bytes, trades: list[str]) -> None:
        kind, order_id = tag[:1], number(tag, 5, 4)
        if kind == b"O":
            self.status = f"{tag[5]},{tag[6:8].decode()},{tag[8]},{tag[9]},{yen(number(tag, 10, 8))}"
        elif kind == b"A":
            place = self.vacated if tag[25] else next(arrivals)
            self.orders[order_id] = Order(SIDES[tag[9]], number(tag, 16, 8), number(tag, 10, 6), CONDITIONS[tag[24]], place)
        elif kind == b"D":
            self.vacated = self.orders.pop(order_id).place
        elif kind in (b"E", b"C"):
            order, shares = self.orders[order_id], number(tag, 10, 6)
            price = number(tag, 20, 8) if kind == b"C" else order.price
            trades.append(f"{self.issue},trade,{yen(price)},{shares},{order_id},{number(tag, 16, 4)}")
            order.quantity -= shares
            if order.quantity == 0:  # it gets no D
                del self.orders[order_id]

    def rows(self) -> Iterator[str]:
        yield f"{self.issue},status,{self.status}"
        for order_id, order in sorted(self.orders.items(), key=lambda item: item[1].place):
            yield f"{self.issue},{order.side},{yen(order.price)},{order.quantity},{order_id},{order.condition}"


def fetch(kind: bytes, group: int, first: Position = (0, 0), count: int = 0) -> tuple[list[bytes], Position]:
    """Make one recovery request. Return its packets, and where a snapshot ends."""
    with socket.create_connection(address(os.environ["KEHAI_MBO_RECOVERY"]), timeout=5) as server:
        server.sendall(struct.pack(">Hc6sBBI", 16, kind, b"FLEX01", group, *first) + count.to_bytes(3, "big"))
        with server.makefile("rb") as reply:
            packets: list[bytes] = []
            while frame := reply.read(number(reply.read(2), 0, 2)):
                if frame[:1] == b"S":
                    packets.append(frame[1:])
                elif frame[:1] == b"G":
                    return packets, (frame[2], number(frame, 3, 4))
    raise ConnectionError("the reply was a rejection, or had no end")


@dataclass
class Group:
    group: int
    books: dict[str, Book] = field(default_factory=dict)
    trades: list[str] = field(default_factory=list)
    awaited: Position = (0, 0)  # until the snapshot has come
    newest: Position = (0, 0)  # that is known to exist
    held: dict[Position, bytes] = field(default_factory=dict)
    recover_at: float | None = None

    def is_behind(self) -> bool:
        return self.awaited <= self.newest

    def hear(self, packet: bytes) -> None:
        """Take a packet from either line or from TCP, and apply each number once, in order."""
        position = position_of(packet)
        self.newest = max(self.newest, position)
        if position >= self.awaited:
            self.held[position] = packet
        self.apply_held()

    def apply_held(self) -> None:
        while self.awaited in self.held:
            self.apply(self.held.pop(self.awaited))
            self.awaited = self.awaited[0], self.awaited[1] + 1
            self.recover_at = None

    def apply(self, packet: bytes) -> None:
        issue = packet[6:18].decode().strip()
        for tag in tags(packet):
            if tag == b"R\x01":
                self.books.clear()
            elif issue:
                self.books.setdefault(issue, Book(issue)).apply(tag, self.trades)

    def begin(self, position: Position) -> None:
        self.books.clear()
        self.awaited = position
        self.held = {held: packet for held, packet in self.held.items() if held >= position}

    def recover(self) -> None:
        reboots, first = self.awaited
        if first == 0:
            packets, position = fetch(b"L", self.group)
            self.begin(position)
            for packet in packets:
                self.apply(packet)
        else:
            # The end of an old reboot count may hold trades, so it is read before the new one.
            is_old = reboots < self.newest[0]
            count = MOST_PACKETS if is_old else min(self.newest[1] - first + 1, MOST_PACKETS)
            packets, _ = fetch(b"R", self.group, self.awaited, count)
            for packet in packets:
                self.hear(packet)
            if is_old and len(packets) < count:
                self.begin((reboots + 1, 1))
        self.apply_held()

    def recover_if_due(self) -> None:
        if not self.is_behind():
            self.recover_at = None
        elif self.recover_at is None:
            self.recover_at = time.monotonic() + GAP_WAIT_SECONDS
        elif time.monotonic() >= self.recover_at:
            try:
                self.recover()
            except OSError as error:
                print(f"group {self.group}: {error}", file=sys.stderr)
                self.recover_at = time.monotonic() + RETRY_SECONDS


def join(host: str, port: int) -> socket.socket:
    line = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    line.bind((host, port))
    membership = socket.inet_aton(host) + socket.inet_aton(os.environ["KEHAI_INTERFACE"])
    line.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    line.setblocking(False)
    return line


def waiting(line: socket.socket) -> Iterator[bytes]:
    try:
        while True:
            yield line.recv(2048)
    except BlockingIOError:
        return


def answer(groups: dict[int, Group]) -> None:
    for group in groups.values():
        for row in itertools.chain(*(book.rows() for book in group.books.values()), group.trades):
            print(row)
        group.trades.clear()
    print("end", flush=True)


def main() -> None:
    if "KEHAI_MBO_GROUPS" not in os.environ:
        sys.exit(f"a drill starts this handler: kehai drill run all -- python3 {sys.argv[0]}")
    groups: dict[int, Group] = {}
    selector = selectors.DefaultSelector()
    selector.register(sys.stdin, selectors.EVENT_READ)
    for entry in os.environ["KEHAI_MBO_GROUPS"].split():
        name, *lines = entry.split(",")
        group = groups[int(name)] = Group(int(name))
        for line in lines:
            receiver = join(*address(line))
            selector.register(receiver, selectors.EVENT_READ, (group, receiver))
    print("ready mbo", flush=True)

    is_asked = False
    while True:
        is_behind = any(group.is_behind() for group in groups.values())
        if is_asked and not is_behind:
            answer(groups)
            is_asked = False
        for key, _ in selector.select(GAP_WAIT_SECONDS if is_behind else None):
            if key.data:
                group, receiver = key.data
                for packet in waiting(receiver):
                    group.hear(packet)
            elif request := sys.stdin.readline():
                is_asked = True
                for position in request.split()[1:]:
                    which, reboots, last = map(int, position.split(":"))
                    groups[which].newest = max(groups[which].newest, (reboots, last))
            else:
                answer(groups)
                return
        for group in groups.values():
            group.recover_if_due()


if __name__ == "__main__":
    main()
