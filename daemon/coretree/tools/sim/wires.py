"""Carries frames across segments, with their delay, loss, duplication and reordering."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from random import Random
from typing import Any

from coretree.tools.scenario.network import NO_DELAY, Delay, PortState
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port

# Seconds, for a link with no delay of its own.
BASE_DELAY = 0.0001


@dataclass(frozen=True)
class Noise:
    """What befalls control packets on every link. Jitter reorders them."""

    loss: float = 0
    duplication: float = 0
    jitter_ms: float = 0

    @classmethod
    def from_percent(cls, loss: float, duplication: float, jitter_ms: float) -> "Noise":
        return cls(loss / 100, duplication / 100, jitter_ms)


class Wires:
    def __init__(self, scheduler: Scheduler, ports: dict[Port, PortState], rng: Random, noise: Noise) -> None:
        self._scheduler = scheduler
        self._ports = ports
        self._rng = rng
        self._noise = noise if noise != Noise() else None

    @property
    def noisy(self) -> bool:
        return self._noise is not None

    def calm(self) -> None:
        self._noise = None

    def send(
        self,
        port: Port,
        receivers: Iterable[Port],
        control: bool,
        size: int,
        arrive: Callable[..., None],
        frame: tuple[Any, ...],
        enters: bool = True,
    ) -> bool:
        """Calls `arrive(receiver, *frame)` for each receiver that the frame reaches.

        Returns whether it was dropped anywhere by chance or for its size, rather than by a link that has failed.
        Unless it `enters`, it stops short of the receivers' own faults, which are left to `lets_in`.
        """
        leaving, noise = self._ports[port], self._noise
        if not leaving.whole and (
            not leaving.carrier or self._drops(leaving.outbound.everything, control and leaving.outbound.control)
        ):
            return leaving.passes
        left_at = self._scheduler.now + ((leaving.delay != NO_DELAY and self._drawn(leaving.delay)) or BASE_DELAY)
        is_lan, is_damaged = port.segment.kind == "lan", False
        for receiver in receivers:
            state = self._ports[receiver]
            time = left_at + self._drawn(state.delay) if is_lan and state.delay != NO_DELAY else left_at
            if not state.whole and enters and not self.lets_in(receiver, control):
                is_damaged |= state.passes
            elif size > state.mtu and leaving.mtu > state.mtu:
                is_damaged = True  # IP fragments to the sender's MTU, and the receiver drops what exceeds its own
            elif not control or noise is None:
                self._scheduler.add(time, arrive, (receiver, *frame))
            elif not self._drops(noise.loss, 0):
                random = self._rng.random
                for _ in range(1 + (random() < noise.duplication)):
                    self._scheduler.at(time + random() * noise.jitter_ms / 1000, arrive, receiver, *frame)
        return is_damaged

    def lets_in(self, port: Port, control: bool) -> bool:
        state = self._ports[port]
        return state.carrier and not self._drops(state.inbound.everything, control and state.inbound.control)

    def _drawn(self, delay: Delay) -> float:
        """In seconds."""
        return (delay.ms + self._rng.uniform(-1, 1) * delay.jitter_ms if delay.jitter_ms else delay.ms) / 1000

    def _drops(self, share: float, further: float) -> bool:
        return bool((share and self._rng.random() < share) or (further and self._rng.random() < further))
