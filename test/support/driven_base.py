"""A base that obeys its commands late and at limited rates, and the messages that it leaves."""

from dataclasses import dataclass

import numpy as np

STEP_S = 0.002
START_NS = 1_700_000_000 * 10**9


def stop_and_go(seconds, top=(0.6, 0.0, 1.2), seed=0, rate_hz=20):
    """Return rows of a time and a command (x, y, turn): jumps to random speeds, and full stops."""
    random, times = np.random.default_rng(seed), np.arange(0.5, seconds, 1 / rate_hz)
    legs = random.uniform(0.5, 1, (int(seconds), 3)) * random.choice([-1, 1], (int(seconds), 3))
    legs[2::3] = 0
    return np.column_stack([times, (legs * top)[(times / 1.7).astype(int)]])


@dataclass
class Base:
    """The true numbers of a base. Triples are for the forward speed, sideways speed and turn."""

    delay_s: float = 0.05
    acceleration: tuple = (1.5, 1.5, 4.0)
    braking: tuple = (1.5, 1.5, 4.0)
    gain: float = 1.0  # the speed at which it settles, as a fraction of the command
    lag_s: float = 0.0  # the time constant with which it closes in on that speed
    timeout_s: float = np.inf
    noise: tuple = (0.003, 0.0, 0.006)  # standard deviations of its odometry while it moves
    rate_hz: float = 25
    transit_s: tuple = (0.001, 0.004)  # the least and the most time until a message is received
    seed: int = 0

    def speeds(self, commands, seconds):
        """Return the true speeds under `commands`, one row for each STEP_S."""
        times = np.arange(0, seconds, STEP_S) - self.delay_s
        latest = commands[:, 0].searchsorted(times, "right") - 1
        in_force = (latest >= 0) & (times - commands[latest, 0] < self.timeout_s)
        targets = self.gain * commands[latest, 1:] * in_force[:, None]
        pull, speeds = min(STEP_S / max(self.lag_s, 1e-9), 1), np.zeros_like(targets)
        for axis in np.flatnonzero(targets.any(axis=0)):
            speed, column = 0.0, []
            for target in targets[:, axis].tolist():
                rates = self.braking if (target - speed) * speed < 0 else self.acceleration
                change = target - speed if abs(target - speed) < 1e-3 else pull * (target - speed)
                speed += max(min(change, rates[axis] * STEP_S), -rates[axis] * STEP_S)
                column.append(speed)
            speeds[:, axis] = column
        return speeds

    def messages(self, commands, seconds, speeds=None):
        """Return (receive time, stamp or None for a command, three speeds), in order of arrival."""
        random = np.random.default_rng(self.seed)
        speeds = self.speeds(commands, seconds) if speeds is None else speeds
        steps = (np.arange(0, seconds - STEP_S, 1 / self.rate_hz) / STEP_S).round().astype(int)
        moves = speeds[steps].any(axis=1, keepdims=True)
        measured = speeds[steps] + moves * random.normal(0, self.noise, (len(steps), 3))
        found = []
        for times, values, stamped in (
            (commands[:, 0], commands[:, 1:], False),
            (steps * STEP_S, measured, True),
        ):
            received = np.maximum.accumulate(times + random.uniform(*self.transit_s, len(times)))
            found += [
                (START_NS + round(r * 1e9), START_NS + round(t * 1e9) if stamped else None, v)
                for r, t, v in zip(received, times, values.tolist(), strict=True)
            ]
        return sorted(found, key=lambda message: message[0])
