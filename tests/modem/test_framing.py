"""Sync words, known symbols within a payload, headers, and modulations that turn."""

import numpy as np
import pytest
from airwaves import MARKER, air, symbols
from support import APSK, error_rate, noise

import jidfrx
from jidfrx.modem.syncwords import sync_bits

BITS = f"{0x1ACFFC1D:032b}"


@pytest.mark.parametrize(
    "word",
    [
        MARKER, "0X1acffc1d", "1ACFFC1D", "1A CF FC 1D", "1a:cf:fc:1d", "0x1ACF_FC1D", "1ACFFC1Dh",
        "0x1A, 0xCF, 0xFC, 0x1D", "uint8_t asm[4] = {0x1A, 0xCF, /* and */ 0xFC, 0x1D};",
        "#define SYNC 0x1ACFFC1DU", r"b'\x1a\xcf\xfc\x1d'", b"\x1a\xcf\xfc\x1d", BITS, "0b" + BITS,
        " ".join(BITS), f"{BITS[:16]}\n{BITS[16:]}  # the marker",
    ],
)  # fmt: skip
def test_sync_words_as_people_write_them(word):
    assert "".join(map(str, sync_bits(word))) == BITS


def test_a_byte_in_a_list_need_not_have_two_digits():
    assert "".join(map(str, sync_bits("{0x1, 0xF0}"))) == "0000000111110000"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preamble": "sync.txt"}, "is no sync word"),
        ({"preamble": ""}, "is no sync word"),
        ({"preamble": "0x7E"}, "at least 11"),
        ({"modulation": "8psk"}, "32 bits, which make no whole number"),
        ({"preamble": None, "payload": 100}, "payload needs a preamble"),
        ({"modulation": "16qam", "differential": True}, "differential needs PSK"),
        ({"pilots": [1]}, "go together"),
        ({"pilots": [1], "pilot_at": [True, True]}, r"shape \(2, 1\)"),
        ({"pilots": [np.nan], "pilot_at": [True]}, "finite"),
        ({"pilots": [1], "pilot_at": [True, False], "payload": 1}, "no longer than the payload"),
        ({"pilots": [1, 1], "pilot_at": [5, 2], "payload": 9}, "must rise"),
        ({"header": jidfrx.Header(8, "bpsk", len), "payload": 9}, "not both"),
    ],
)
def test_what_does_not_fit_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        jidfrx.demodulate(noise(100, 1), **{"preamble": MARKER, "samples_per_symbol": 4} | options)


def test_doubtful_preambles_get_a_warning():
    with pytest.warns(UserWarning, match="taken as amplitudes"):
        jidfrx.Demodulator(1, [int(bit) for bit in BITS], 4)
    with pytest.warns(UserWarning, match="almost the same 8 symbols later"):
        jidfrx.Demodulator(1, "7E 7E 7E 7E", 4)


@pytest.mark.parametrize("form", ["mask", "indices", "one period"])
def test_known_symbols_repair_a_jump_by_a_quarter_turn(form):
    preamble, sent, at = symbols(64, seed=9), symbols(8000, "16qam"), np.arange(8000) % 20 == 19
    sent[at] = 1j  # no point of the constellation
    samples = air([200, preamble, sent[:5000], 1j * sent[5000:], 200], 22)
    pilot_at = {"mask": at, "indices": np.flatnonzero(at), "one period": at[:20]}[form]
    known = {"pilots": sent[at][: 1 if form == "one period" else None], "pilot_at": pilot_at}
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=8000, modulation="16qam", **known)
    assert error_rate(burst.symbols[~at], sent[~at]) < 0.01
    assert np.median(abs(burst.llrs[6000:])) > 10


def turned(sent, name):
    index = np.arange(len(sent))
    return sent * np.exp(0.25j * np.pi * (index if name == "pi/4-qpsk" else 1 + 2 * (index % 2)))


@pytest.mark.parametrize("name", ["pi/2-bpsk", "pi/4-qpsk"])
def test_modulations_that_turn(name):
    bits = np.random.default_rng(0).integers(2, size=(3, 3002))
    word, base = sync_bits(MARKER), name[-4:]
    frames = [turned(jidfrx.bits_to_symbols(np.r_[word, row], base), name) for row in bits]
    samples, payload = air([200, *frames, 200], 15, 0.02), len(frames[0]) * 3002 // 3034
    bursts = jidfrx.demodulate(samples, MARKER, 4, payload=payload, modulation=name)
    np.testing.assert_array_equal([burst.bits.ravel() for burst in bursts], bits)
    assert error_rate(bursts[2].symbols, frames[2][-payload:]) == 0


def test_a_damaged_header_does_not_hold_up_the_bursts_after_it():
    frame, lengths = np.r_[1.0 - 2 * sync_bits(MARKER), symbols(508, "bpsk")], iter([10**9, 500])
    header = jidfrx.Header(8, "bpsk", lambda llrs: next(lengths))
    modem = jidfrx.Demodulator(1, MARKER, 4, header=header)
    first, second = modem.process(air([200, frame, 900, frame, 30_000], 15))
    assert (first.locked, second.locked, len(second.symbols)) == (False, True, 500)


@pytest.mark.parametrize("gap", [0, 300])
def test_a_header_gives_each_payloads_length_and_modulation(gap):
    modulations, lengths = ["qpsk", "16qam", 3 * np.array(APSK), "bpsk"], [700, 9000, 1500, 0, 40]
    word, pieces, payloads = sync_bits(MARKER), [200], []
    for index, length in enumerate(lengths):
        fields = [int(bit) for bit in f"{index % 4:02b}{length:014b}"]
        payloads.append(symbols(length, modulations[index % 4], index))
        lead = turned(1.0 - 2 * np.r_[word, fields, fields], "pi/2-bpsk")
        pieces += [lead, payloads[-1] / (np.std(3 * np.array(APSK)) if index == 2 else 1), gap]

    def parse(llrs):
        value = int("".join(str(int(x < 0)) for x in llrs[:16, 0] + llrs[16:, 0]), 2)
        return None if value % 2**14 == 40 else (value % 2**14, modulations[value >> 14])

    header = jidfrx.Header(32, "pi/2-bpsk", parse)
    bursts = jidfrx.demodulate(air([*pieces, 200], 25), MARKER, 4, header=header)
    assert [len(burst.symbols) for burst in bursts] == lengths[:4]
    assert [burst.llrs.shape[1] for burst in bursts] == [2, 4, 4, 1]
    assert (bursts[1].modulation, bursts[1].header.shape) == ("16qam", (32, 1))
    for burst, sent in zip(bursts[:3], payloads, strict=False):
        assert burst.locked
        assert error_rate(burst.symbols, sent) == 0
