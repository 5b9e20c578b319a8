"""The supervisor's table of transitions, and its thresholds. bench/supervisor.py ablates them."""

from typing import NamedTuple

STAGES = "training", "tracking", "holding", "recovering", "lost"
EVENTS = (
    "restarted",  # the filter starts anew
    "answered",  # pilots fit a filter that was in doubt
    "proved",  # the signal is known to be the stream's own, at the right rotation
    "changed",  # it has gone, or changed suddenly
    "resumed",  # the held filter shows a signal again
    "doubted",  # it is as likely as not to be another's, or turned
)
_PILOTS = {"restarted": "training", "answered": "training"}
# No other transition is made. One that is asked for leaves the stream lost, and is counted.
TRANSITIONS = {
    "training": _PILOTS | {"proved": "tracking"},
    "tracking": _PILOTS | {"changed": "holding", "doubted": "lost"},
    "holding": _PILOTS | {"resumed": "recovering"},
    "recovering": _PILOTS | {"proved": "tracking", "changed": "holding", "doubted": "lost"},
    "lost": _PILOTS,
}


class Thresholds(NamedTuple):
    # Evidence, in nats.
    proof: float = 8.3  # that a signal is the stream's own: chance gives it once in 4000 tries
    trust: float = 2.3  # for it and its rotation, that a lock needs; it is lost at none
    verdict: float = 5.0  # that settles what a few pilots, or a held filter's outputs, show
    sudden: float = 6.0  # of a change in power, that makes a lost lock a hold
    occam: float = 3.0  # that an explanation pays for each number that it fits
    pilot_cap: float = 4.0  # the most that one pilot gives either way
    # Chances, as minus their logarithms.
    first_doubt: float = 4.6  # that the pilots are wrong
    least_doubt: float = 14.0  # that a pilot finds the rotation wrong, however sure it was
    least_hazard: float = 20.0  # that the signal is lost in any one symbol
    young_hazard: float = 7.0  # the same, over the whole of a stream's youth
    jump: float = 6.0  # that the phase has jumped during a hold
    # Standard deviations.
    alarm: float = 4.0  # of a tile's errors or power, at which its block ends
    outlier: float = 5.0  # of those errors, at which its signal's channel is checked
    harmless: float = 2.9  # in the margin, down to which more noise does not count as a change
    mismatch: float = 2.0  # of the signatures' errors, squared, that their comparison allows
    precision: float = 5.0  # in the gain of a signal that has come back, before it is judged


def transition_table() -> list[list[int]]:
    """The next stage by stage and event, or -1."""
    return [
        [STAGES.index(row[event]) if event in row else -1 for event in EVENTS]
        for row in (TRANSITIONS[stage] for stage in STAGES)
    ]
