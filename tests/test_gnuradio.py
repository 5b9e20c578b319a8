"""The GNU Radio blocks in real flowgraphs. `make test-gnuradio` runs this on the system Python."""

import os
import re
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, error_rate, link, run

import jidfrx

gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed; see make test-gnuradio")
blocks, channels, digital, filters = (
    pytest.importorskip(f"gnuradio.{name}") for name in ("blocks", "channels", "digital", "filter")
)
pmt = pytest.importorskip("pmt")
DemodulatorBlock, ReceiverBlock = jidfrx.gnuradio.DemodulatorBlock, jidfrx.gnuradio.ReceiverBlock


def finish(graph, most=100_000):
    runner = threading.Thread(target=graph.run, args=[most], daemon=True)
    runner.start()
    runner.join(60)
    assert not runner.is_alive(), "the flowgraph hangs"


def tag(offset, key):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), pmt.PMT_T
    return made


def flow(block, received, tags=(), most=4096):
    graph, sinks = gr.top_block(), []
    for port, samples in enumerate(received.T):
        graph.connect(blocks.vector_source_c(samples.tolist(), False, 1, list(tags)), (block, port))
    for port in range(block.receiver.streams or 1):
        sinks.append(blocks.vector_sink_c())
        graph.connect((block, port), sinks[-1])
    finish(graph, most)
    return np.transpose([sink.data() for sink in sinks]), [t.offset for t in sinks[-1].tags()]


@pytest.mark.parametrize("most", [7, 4096])
def test_tags_restart_training(most):
    uplink = jidfrx.sim.Uplink(8, 2, 1, 20, modulation="qpsk")
    pilots = link(100, modulation="qpsk")[1]
    rows = np.r_[30:130, 1500:1540, 1540:1640]
    known = np.concatenate([pilots, pilots[:40], pilots])
    received, sent = uplink.take(3000, known, rows)
    received[1000:] *= -1
    rx, reference = (jidfrx.JIDF(8, streams=2, modulation="qpsk") for _ in range(2))
    tags = [tag(30, "frame"), tag(700, "other"), tag(1500, "frame"), tag(1540, "frame")]
    out, passed = flow(ReceiverBlock(rx, pilots, "frame"), received, tags, most)
    reference.frozen = True
    reference.process(received[:30])
    reference.frozen = False
    np.testing.assert_array_equal(out[30:], reference.process(received[30:], known, rows - 30))
    assert error_rate(out[1640:], sent[1640:]) == 0
    assert passed == [30, 700, 1500, 1540]


def test_it_trains_from_the_start_and_can_freeze():
    received, sent = link(2000, 8)
    rx, reference = jidfrx.NLMS(8), jidfrx.NLMS(8)
    block = ReceiverBlock(rx, sent[:200, 0], adapt_after_training=False)
    out, _ = flow(block, received, most=64)
    reference.process(received[:200], sent[:200, 0])
    np.testing.assert_array_equal(rx.weights, reference.weights)
    assert error_rate(out[200:, 0], sent[200:, 0]) == 0


def test_bad_pilots_are_refused_before_the_flowgraph_runs():
    with pytest.raises(ValueError, match=r"\+1 and -1"):
        ReceiverBlock(jidfrx.JIDF(4), [0, 1, 1])


CONSTELLATIONS = ["bpsk", "qpsk", "dqpsk", "8psk", "16qam"]


def through(samples, *chain, source=blocks.vector_source_c):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source(list(samples)), *chain, sink)
    finish(graph)
    return np.array(sink.data())


class Packets:
    """GNU Radio's modulator, gaps, and one of its channel models for each antenna."""

    def __init__(self, name, rate, antennas=4, count=4, payload=600, noise=0.08, **impairments):
        self.constellation = getattr(digital, f"constellation_{name}")()
        points, bits = np.array(self.constellation.points()), self.constellation.bits_per_symbol()
        rng, self.size = np.random.default_rng(3), np.sqrt(np.mean(abs(points) ** 2))
        labels = rng.integers(0, len(points), (count, 96 + payload + 24))
        labels[:, :96], pieces = labels[0, :96], []
        for packet in labels:
            modulator = digital.generic_mod(self.constellation, False, rate, False, 0.35)
            packed = np.packbits(packet[:, None] >> np.arange(bits)[::-1] & 1).tolist()
            wave = through(packed, modulator, source=blocks.vector_source_b)
            pieces += np.zeros(rate * rng.integers(300, 900)), wave * np.exp(6j * rng.random())
        wave = np.concatenate([*pieces, np.zeros(100)])
        self.preamble, self.payloads = points[labels[0, :96]], points[labels[:, 96:-24]]
        gains = np.exp(6j * rng.random(antennas))
        models = [
            channels.channel_model(noise * self.size, taps=[gain], noise_seed=seed, **impairments)
            for seed, gain in enumerate(gains, 1)
        ]
        self.received = np.transpose([through(wave, model) for model in models])

    def synchronise(self):
        """To one sample a symbol. Returns where the packets begin."""
        taps = filters.firdes.root_raised_cosine(1, 2, 1, 0.35, 45)
        matched = np.transpose(
            [through(x, filters.fir_filter_ccf(1, taps)) for x in self.received.T]
        )
        self.received = max(matched[::2], matched[1::2], key=np.var)
        sizes = abs(np.correlate(self.received[:, 0], self.preamble))
        return np.flatnonzero(sizes > 0.8 * sizes.max()).tolist()

    def errors(self, out, starts):
        decided = np.array([out[start + 96 :][: self.payloads.shape[1], 0] for start in starts])
        return error_rate(decided, self.payloads)


@pytest.mark.parametrize("name", CONSTELLATIONS)
@pytest.mark.parametrize("adapt", [True, False])
def test_packets_with_gaps_in_stock_constellations(name, adapt):
    air = Packets(name, 2)
    starts, rx = air.synchronise(), jidfrx.JIDF(4, modulation=air.constellation)
    block = ReceiverBlock(rx, air.preamble, "frame", adapt)
    out, _ = flow(block, air.received, [tag(start, "frame") for start in starts])
    assert air.errors(out, starts) == 0


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
def test_a_named_constellation_takes_a_sequence_on_another_scale(name):
    air = Packets(name, 2)
    starts, air.payloads = air.synchronise(), 3 * air.payloads
    block = ReceiverBlock(jidfrx.RLS(4, modulation=name), 3 * air.preamble, "frame")
    assert air.errors(flow(block, air.received, [tag(x, "frame") for x in starts])[0], starts) == 0


def test_nothing_adapts_before_the_first_tag():
    rx, (received, sent) = jidfrx.NLMS(8), link(3000, 8)
    weights = rx.weights
    flow(ReceiverBlock(rx, sent[:100, 0], "frame"), received)
    np.testing.assert_array_equal(rx.weights, weights)


def test_with_the_correlation_estimator_as_documented():
    air = Packets("qpsk", 2, count=1, payload=3000, noise=0.25)
    (first,) = air.synchronise()
    air.received /= abs(np.mean(air.received[first:][:96, 0] / air.preamble))
    rx, graph, sink = jidfrx.JIDF(4, modulation="qpsk"), gr.top_block(), blocks.vector_sink_c()
    names = {
        "receiver": rx, "pilots": air.preamble, "graph": graph, "sink": sink,
        "sources": [blocks.vector_source_c(x.tolist()) for x in air.received[:-200].T],
    }  # fmt: skip
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/embedding.md").read_text(), re.S)
    exec(next(piece for piece in code if "corr_est_cc" in piece), names)
    finish(graph)
    (start,) = [tag.offset for tag in sink.tags() if str(tag.key) == "corr_est"]
    assert error_rate(np.array(sink.data())[start + 96 :][:2500], air.payloads[0, :2500]) == 0
    assert rx.sinr_db > 18  # one antenna has 15 dB


@pytest.mark.parametrize("on_invalid", ["raise", "skip"])
def test_bad_samples_are_tagged_and_passed_over(on_invalid):
    received, sent = link(3000, 8)
    received[50, 2], received[1000:1020], received[2000, 0] = np.nan, np.inf, 1e30
    block = ReceiverBlock(jidfrx.JIDF(8, on_invalid=on_invalid), sent[:200, 0])
    out, tags = flow(block, received, most=16)
    assert tags == [50, 1000, 2000]
    wrong = 200 + np.flatnonzero(out[200:, 0] != sent[200:, 0])
    assert wrong.tolist() == [*range(1000, 1020), 2000]


def test_a_divergence_is_tagged_and_the_next_pilots_repair_it():
    pilots, rows = link(300, 8)[1], np.r_[0:300, 2000:2300]
    received, sent = jidfrx.sim.Uplink(8, 2, 1, 20).take(4000, np.r_[pilots, pilots], rows)
    received[1000:1200] *= 1e4
    block = ReceiverBlock(jidfrx.LMS(8), pilots[:, 0], "frame")
    out, tags = flow(block, received, [tag(0, "frame"), tag(2000, "frame")])
    assert len(tags) == 3
    assert 1000 <= sorted(tags)[1] < 1200
    assert error_rate(out[300:1000, 0], sent[300:1000, 0]) == 0
    assert error_rate(out[2300:, 0], sent[2300:, 0]) == 0


def test_probes_and_messages_give_the_quality():
    received, sent = link(20_000, 8)
    block, graph = ReceiverBlock(jidfrx.RLS(8), sent[:200, 0]), gr.top_block()
    for port, samples in enumerate(np.tile(received, (8, 1)).T):
        graph.connect(blocks.vector_source_c(samples.tolist()), (block, port))
    store, sink, reads = blocks.message_debug(), blocks.vector_sink_c(), []
    graph.connect(block, sink)
    graph.msg_connect(block, "quality", store, "store")
    runner = threading.Thread(target=graph.run, daemon=True)
    runner.start()
    for _ in range(10**6):
        reads.append((block.receiver.sinr_db, block.sinr_db(), block.locked()))
        with suppress(RuntimeError):
            _ = block.receiver.weights  # it takes the lock, which must not upset the block
        time.sleep(1e-5)
        if not runner.is_alive():
            break
    assert len(sink.data()) == 160_000
    assert len(reads) > 20
    first, last = (pmt.to_python(store.get_message(i)) for i in (0, store.num_messages() - 1))
    assert (first["offset"], first["locked"], last["locked"]) == (200, True, True)
    assert last["sinr_db"] == pytest.approx(block.sinr_db(), abs=2)


def demodulate(block, received, streams=1, repeat=False, head=None):
    graph, sinks, store = gr.top_block(), [], blocks.message_debug()
    for port, samples in enumerate(received.T):
        graph.connect(blocks.vector_source_c(samples.tolist(), repeat), (block, port))
    for port in range(streams):
        sinks.append(blocks.vector_sink_c())
        graph.connect((block, port), *([blocks.head(8, head)] if head else []), sinks[-1])
    graph.msg_connect(block, "bursts", store, "store")
    finish(graph)
    tags = {}
    for one in sinks[-1].tags():
        tags.setdefault(str(one.key), []).append(pmt.to_python(one.value))
    return np.transpose([sink.data() for sink in sinks]), tags, store


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_the_demodulator_gives_every_packet_to_the_very_last(name):
    air = Packets(name, 4, frequency_offset=0.004, epsilon=1.001)
    air.received[10, 1] = np.nan
    block = DemodulatorBlock(4, air.preamble, 4, payload=600, modulation=air.constellation)
    assert (block.locked(), block.sinr_db()) == (False, -100)
    out, tags, store = demodulate(block, air.received)
    assert error_rate(out[:, 0], air.payloads.ravel()) == 0
    assert (tags["packet_len"], tags["locked"]) == ([600] * 4, [True] * 4)
    assert tags["carrier_offset"] == pytest.approx([0.016] * 4, abs=5e-4)
    assert (block.locked(), block.sinr_db()) == (True, tags["sinr_db"][-1])
    about, symbols = pmt.to_python(store.get_message(3))
    assert about["start"] == tags["start"][3]
    np.testing.assert_array_equal(symbols, out[-600:, 0])


def test_the_demodulator_with_several_streams_gives_the_bits_of_the_function():
    sent = jidfrx.sim.Transmission(4, 2, 2, 20, payload=300, bursts=40)
    samples, told = sent.capture().samples, {"payload": 300, "modulation": "qpsk"}
    out, _, _ = demodulate(DemodulatorBlock(4, sent.preamble(), 2, "unbiased", **told), samples, 2)
    bursts = jidfrx.demodulate(samples, sent.preamble(), 2, **told)
    np.testing.assert_array_equal(out, np.concatenate([burst.soft for burst in bursts]))


def test_an_endless_flowgraph_ends_when_what_follows_the_demodulator_does():
    air = Packets("qpsk", 2, antennas=1)
    block = DemodulatorBlock(1, air.preamble, 2, payload=600, modulation=air.constellation)
    assert len(demodulate(block, air.received, repeat=True, head=5000)[0]) == 5000


def compile_and_run(flowgraph, folder):
    blocks_path = run(sys.executable, "-P", "-m", "jidfrx", "--grc-dir").strip()
    env = os.environ | {"GRC_BLOCKS_PATH": blocks_path, "HOME": str(folder)}
    (folder / "bursts.grc").write_text(flowgraph((Path(blocks_path) / "bursts.grc").read_text()))
    run(sys.executable, shutil.which("grcc"), "-o", ".", "bursts.grc", env=env, cwd=folder)
    return run(sys.executable, "bursts.py", env=env, cwd=folder, timeout=60)


def test_companion_compiles_the_example_and_it_runs(tmp_path):
    sinrs = re.findall(r"sinr_db\s+Value: ([\d.]+)", compile_and_run(str, tmp_path))
    assert len(sinrs) == 5
    assert min(map(float, sinrs)) > 15


def test_companion_makes_the_receiver_block_too(tmp_path):
    def swap(text):
        text = text.replace("id: jidfrx_demodulator", "id: jidfrx_receiver")
        return text.replace("    preamble:", "    training_sequence:")

    compile_and_run(swap, tmp_path)
    assert "ReceiverBlock.from_text(" in (tmp_path / "bursts.py").read_text()
