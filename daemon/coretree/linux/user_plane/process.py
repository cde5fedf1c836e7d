"""The engine's process. It goes on through a long turn of the daemon, and no flood of data holds the daemon up.

Frames and the daemon's changes are handled in the order of their times. So a change is in force as soon as it has been
written, and a hello that ends a handover falls between the same two frames as it did on the wire.
"""

import gc
import os
import select
import signal
import socket
import time
import traceback
from collections import Counter
from enum import Enum, auto
from operator import itemgetter
from typing import Any, NoReturn

from coretree.linux.ethernet import ARP, EVERY_PROTOCOL
from coretree.linux.links import LOOPBACK, LOOPBACK_INDEX
from coretree.linux.user_plane import filters
from coretree.linux.user_plane.changes import MfibChange, Setup
from coretree.linux.user_plane.engine import ForwardingEngine
from coretree.linux.user_plane.outlets import SocketOutlets
from coretree.linux.user_plane.pipe import MessagePipe
from coretree.linux.user_plane.rings import Ring
from coretree.wire.addresses import IPV4, IPV6, Family

# A slot holds one frame, in 2 kB.
ARRIVING_SLOTS, OWN_DATA_SLOTS, CONTROL_SLOTS, ARP_SLOTS = 2048, 512, 256, 16
# Between two looks for the daemon's questions.
FRAMES_AT_ONCE = 64


class Inquiry(Enum):
    SENDERS = auto()
    DROPS = auto()
    TRAFFIC = auto()
    COUNTERS = auto()
    FORWARDED = auto()
    SPEAKERS = auto()


class ForwardingLoop:
    def __init__(self, pipe: MessagePipe) -> None:
        self._pipe = pipe
        self._outlets = SocketOutlets()
        self._engine = ForwardingEngine(self._outlets)
        self._changes: list[tuple[float, Setup | MfibChange]] = []
        self._inquiries: list[Inquiry] = []
        self._poll = select.poll()
        self._poll.register(pipe, select.POLLIN)
        self._rings: list[Ring] = []
        # A socket that is bound to a protocol hears a frame only if the ingress hook has let it by.
        self._arriving = {IPV4: self._open(IPV4.ethertype, ARRIVING_SLOTS)}
        # Only one that hears every protocol hears what leaves. There are two, so that no flood costs a lease.
        self._own_control = self._open(EVERY_PROTOCOL, CONTROL_SLOTS)
        self._own_data = self._open(EVERY_PROTOCOL, OWN_DATA_SLOTS)
        self._open(ARP, ARP_SLOTS).set_filter(filters.arp_from_stations())

    def run(self) -> NoReturn:
        """Raises ConnectionError when the daemon has ended."""
        take = self._engine.take
        while True:
            self._poll.poll(0 if self._changes else None)
            until = time.time()
            to_monotonic = time.monotonic() - until
            self._listen()
            events: list[Any] = self._changes
            self._changes = []
            for ring in self._rings:
                events += ring.take(until)
            events.sort(key=itemgetter(0))
            for count, event in enumerate(events, 1):
                now = max(min(event[0], until) + to_monotonic, self._engine.now)
                if len(event) > 2:
                    take(now, *event[1:])
                elif isinstance(event[1], Setup):
                    self._set_up(event[1], now)
                else:
                    self._engine.follow(event[1])
                if not count % FRAMES_AT_ONCE:
                    self._listen()
                    self._answer_inquiries()
            # Last, so that an answer takes in the frames that came before its inquiry.
            self._answer_inquiries()

    def _open(self, protocol: int, slots: int) -> Ring:
        self._rings.append(ring := Ring(protocol, slots))
        self._poll.register(ring, select.POLLIN)
        return ring

    def _set_up(self, setup: Setup, now: float) -> None:
        if setup.has_ipv6 and IPV6 not in self._arriving:
            self._arriving[IPV6] = self._open(IPV6.ethertype, ARRIVING_SLOTS)
        ifindexes = [device.ifindex for device in setup.devices]
        for family, ring in self._arriving.items():
            ring.set_filter(filters.arriving(family, ifindexes))
        self._own_control.set_filter(filters.own_control([LOOPBACK_INDEX, *ifindexes]))
        self._own_data.set_filter(filters.own_data(self._arriving, [LOOPBACK_INDEX, *ifindexes]))
        self._outlets.keep_only([LOOPBACK, *setup.devices])
        self._engine.set_up(setup, now)

    def _listen(self) -> None:
        while messages := self._pipe.receive():
            for message in messages:
                if isinstance(message, Inquiry):
                    self._inquiries.append(message)
                else:
                    self._changes.append(message)

    def _answer_inquiries(self) -> None:
        while self._inquiries:
            inquiry = self._inquiries.pop(0)
            self._pipe.send((inquiry, self._answer(inquiry)))
            # Sending may have read what the daemon wrote meanwhile, and then `poll` would not tell.
            self._listen()

    def _answer(self, inquiry: Inquiry) -> object:
        counts, now = self._engine.counts, time.monotonic()
        match inquiry:
            case Inquiry.SENDERS:
                # Plain numbers are many times quicker to pickle.
                return [int(group) for family in Family for group in counts.senders[family].current(now)]
            case Inquiry.DROPS:
                return counts.drops(now)
            case Inquiry.TRAFFIC:
                return counts.traffic(now)
            case Inquiry.COUNTERS:
                counters: Counter[str] = counts.counters()
                counters.update(self._outlets.failures, data_overrun=sum(ring.lost for ring in self._rings))
                return counters
            case Inquiry.FORWARDED:
                return dict(counts.forwarded)
            case Inquiry.SPEAKERS:
                return counts.speakers.current(now)


def start_engine() -> tuple[int, MessagePipe]:
    """Returns its process id, and the daemon's end of the pipe. It runs until that end is closed."""
    ours, theirs = socket.socketpair()
    if pid := os.fork():
        theirs.close()
        return pid, MessagePipe(ours)
    try:
        _leave_daemon(theirs.fileno())
        ForwardingLoop(MessagePipe(theirs)).run()
    except ConnectionError:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _leave_daemon(kept_file: int) -> None:
    # The daemon's objects must never be collected here: they would close files that are by then the engine's.
    gc.freeze()
    gc.callbacks.clear()
    signal.set_wakeup_fd(-1)
    # A terminal or systemd signals both processes, and data must flow while the daemon takes its leave.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    for name in os.listdir("/proc/self/fd"):
        if int(name) > 2 and int(name) != kept_file:
            os.closerange(int(name), int(name) + 1)
