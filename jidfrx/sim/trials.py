"""One Monte-Carlo trial: a scenario's signal, decoded by every contender."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..decoding import process_in_steps
from ..modulation import symbols_to_bits
from ..receivers import SwitchedJIDF
from ..receivers.base import Receiver
from .bounds import least_squares_channel, mmse_variances, mmse_weights
from .channels import Array
from .contenders import TEXTBOOK, Contender
from .information import delivered_by_each, demap
from .scenario import Scenario as Scenario
from .uplink import Uplink

MAX_SAMPLES = 50_000_000
Decoded = tuple[Array, Array | None]  # estimates or decisions, and LLRs if it gives any


class Score(NamedTuple):
    """For each symbol, summed over the bits of the counted streams."""

    errors: Array
    information: Array  # NaN without LLRs


def score_trial(
    scenario: Scenario, contenders: Sequence[Contender], geometry: dict[str, int], seed: list[int]
) -> list[Score | None]:
    """None for a contender that diverged."""
    uplink, counted = scenario.uplink(seed), slice(scenario.counted_streams)
    received, symbols = uplink.take(scenario.length, scenario.preamble(seed))
    truth = symbols_to_bits(symbols[:, counted], scenario.modulation)
    pilots = symbols[: scenario.pilots, : scenario.streams]
    scores: list[Score | None] = []
    for contender in contenders:
        receiver = contender.prepare(scenario, uplink, geometry)
        try:
            if receiver is not None and contender.is_oracle:
                decided, llrs = _oracle(receiver, received, symbols[:, 0])
            elif receiver is not None:
                decided, llrs = _decode(receiver, received, pilots)
            elif contender.name == TEXTBOOK:
                decided, llrs = _textbook(uplink, received, pilots)
            else:
                decided, llrs = _bound(uplink, scenario, received, contender.name == "WL-MMSE")
        except FloatingPointError:
            scores.append(None)
            continue
        decided, information = decided.reshape(len(received), -1), np.full(len(truth), np.nan)
        if llrs is not None:
            information = delivered_by_each(llrs.reshape(*decided.shape, -1)[:, counted], truth)
        wrong = symbols_to_bits(decided[:, counted], scenario.modulation) != truth
        scores.append(Score(wrong.sum(1), information.reshape(len(truth), -1).sum(1)))
    return scores


def _decode(receiver: Any, received: Array, pilots: Array) -> Decoded:
    """By the fullest part of our interface that the receiver has."""
    streams = getattr(receiver, "streams", None)
    pilots = pilots[:, :streams] if streams else pilots[:, 0]
    if isinstance(receiver, Receiver) and type(receiver).process is Receiver.process:
        decided, llrs = process_in_steps(receiver, received, pilots, kinds=("decisions", "llr"))
        return decided, llrs
    if hasattr(receiver, "process"):
        if {"output", "kwargs"}.isdisjoint(inspect.signature(receiver.process).parameters):
            return np.asarray(receiver.process(received, pilots)), None
        decided, llrs = receiver.process(received, pilots, output=("decisions", "llr"))
        return np.asarray(decided), np.asarray(llrs)
    outputs = []
    for row, vector in enumerate(received):
        outputs.append((np.array(receiver.push(vector)), np.array(getattr(receiver, "llr", []))))
        if row < len(pilots):
            receiver.train(pilots[row])
    decided, llrs = map(np.array, zip(*outputs, strict=True))
    return decided, llrs if llrs.size else None


def _oracle(receiver: SwitchedJIDF, received: Array, sent: Array) -> Decoded:
    """The paper's selection rule as printed: the true symbol picks the branch. No receiver can."""
    outputs = []
    for vector, symbol in zip(received, sent.tolist(), strict=True):
        receiver.push(vector)
        outputs.append(receiver.branch_outputs)
        receiver.train(symbol)
    return np.where((np.array(outputs) * sent[:, None]).max(axis=1) > 0, sent, -sent), None


def _textbook(uplink: Uplink, received: Array, pilots: Array) -> Decoded:
    """It takes its estimate of the channel for the truth, in its LLRs too."""
    channel, real = least_squares_channel(received, pilots), uplink.modulation == "bpsk"
    weights = mmse_weights(channel, uplink.noise_variance, real)
    estimates = received @ weights.conj().T
    variances = mmse_variances(weights, channel, uplink.noise_variance, real)
    return estimates, demap(estimates, variances, uplink.modulation)


def _bound(uplink: Uplink, scenario: Scenario, received: Array, widely_linear: bool) -> Decoded:
    """The counted streams' MMSE estimates. Filters are renewed before a channel turns 0.002 rad."""
    rate = 2 * np.pi * (scenario.doppler + abs(scenario.carrier_offset) + scenario.offset_spread)
    hold = int(min(max(0.004 / max(rate, 1e-9), 1), len(received)))
    parts, variances, counted = [], [], scenario.counted_streams
    for first in range(0, len(received), 64 * hold):
        starts = np.arange(first, min(first + 64 * hold, len(received)), hold)
        channels = uplink.channel_at(starts + hold // 2)
        weights = mmse_weights(channels, uplink.noise_variance, widely_linear)[:, :counted]
        variances.append(
            mmse_variances(weights, channels, uplink.noise_variance, uplink.modulation == "bpsk")
        )
        for start, filters in zip(starts, weights, strict=True):
            parts.append(received[start : start + hold] @ filters.conj().T)
    estimates, noise = np.concatenate(parts), np.concatenate(variances).repeat(hold, axis=0)
    return estimates, demap(estimates, noise[: len(received)], uplink.modulation)
