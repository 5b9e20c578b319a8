"""The GNU Radio blocks in real flowgraphs. `make test-gnuradio` runs this on the system Python."""

import gc
import os
import re
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import airwaves
import numpy as np
import pytest
from airwaves import MARKER, symbols
from support import ROOT, error_rate, link, noise, run

import jidfrx
from jidfrx.modem.syncwords import sync_bits

gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed; see make test-gnuradio")
blocks, channels, digital, fec, filters = (
    pytest.importorskip(f"gnuradio.{name}")
    for name in ("blocks", "channels", "digital", "fec", "filter")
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
    reference.frozen = True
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


def test_an_endless_throttled_source_is_decoded_as_it_comes():
    """Without a wake-up the scheduler sleeps for 250 ms, in which 25,000 samples pile up."""
    sent = jidfrx.sim.Transmission(1, 1, 4, 25, payload=100, bursts=5, gap=3000, echoes=0)
    block = DemodulatorBlock(1, sent.preamble(), 4, payload=100, modulation="qpsk")
    queue, backlog = block._source._queue, []
    put = queue.put
    queue.put = lambda chunk: (backlog.append(queue.values), put(chunk))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(sent.capture().samples[:, 0].tolist(), True)
    graph.connect(source, blocks.throttle(8, 100e3), block, blocks.head(8, 3000), sink)
    finish(graph, 2048)
    assert len(sink.data()) == 3000
    assert np.median(backlog) <= 2048


def test_input_is_taken_while_a_burst_is_being_decoded():
    samples, released = (
        airwaves.air([300, symbols(32), symbols(50, seed=1), 50_000], 20),
        threading.Event(),
    )
    header = jidfrx.Header(8, "qpsk", lambda llrs: 40 * released.wait(30))
    block = DemodulatorBlock(1, symbols(32), 4, header=header, modulation="qpsk")
    queue, graph, sink = block._source._queue, gr.top_block(), blocks.vector_sink_c()
    put = queue.put
    queue.put = lambda chunk: (put(chunk), chunk is None and released.set())
    graph.connect(blocks.vector_source_c(samples[:, 0].tolist()), block, sink)
    finish(graph)
    assert len(sink.data()) == 40


def pdus(samples, *given, **options):
    """Of a block that nothing else holds, with no stream connected."""
    graph, store = gr.top_block(), blocks.message_debug()
    block = DemodulatorBlock(samples.shape[1], *given, **options)
    for port, own in enumerate(samples.T):
        graph.connect(blocks.vector_source_c(own.tolist()), (block, port))
    graph.msg_connect(block, "bursts", store, "store")
    del block
    gc.collect()
    finish(graph)
    return [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]


@pytest.mark.parametrize(("users", "payload"), [(1, 1), (1, 70_000), (2, 1), (2, 300)])
def test_pdus_alone_of_any_length(users, payload):
    sent = jidfrx.sim.Transmission(2 * users, users, 2, 25, payload=payload, bursts=2)
    samples, _, payloads = sent.capture()
    found = pdus(samples, sent.preamble(), 2, payload=payload, modulation="qpsk")
    for (about, data), own in zip(found, payloads, strict=True):
        assert about["packet_len"] == len(data) == users * payload
        assert error_rate(data, own.ravel()) == 0


def test_blocks_that_are_passed_straight_to_connect():
    samples, graph, sink = (
        airwaves.air([300, symbols(900), 300], 20),
        gr.top_block(),
        blocks.vector_sink_c(),
    )
    graph.connect(
        blocks.vector_source_c(samples[:, 0].tolist()),
        DemodulatorBlock(1, None, 4, modulation="qpsk"),
        ReceiverBlock(jidfrx.NLMS(1, modulation="qpsk"), symbols(50)),
        sink,
    )
    gc.collect()
    finish(graph)
    assert len(sink.data()) == pytest.approx(900, abs=3)


def test_a_sync_word_pieces_and_no_preamble():
    samples = airwaves.air([300, 1.0 - 2 * sync_bits(MARKER), symbols(9000, "bpsk"), 300], 20)
    pieces = pdus(samples, MARKER, 4, piece=4000)
    assert [about["first_symbol"] for about, _ in pieces] == [0, 3968, 7968]
    assert [len(data) for _, data in pdus(samples, None, 4, differential=True)][:2] == [4096, 4096]


def test_a_named_constellation_with_gnu_radios_own_preamble():
    sent = Packets("qpsk", 4, noise=0.02)
    found = pdus(sent.received, sent.preamble, 4, payload=600, modulation="qpsk")
    assert [about["locked"] for about, _ in found] == [True] * 4
    assert error_rate(sent.size * np.array([data for _, data in found]), sent.payloads) == 0


def test_quality_messages_go_on_after_the_flowgraph_was_locked():
    received, sent = link(4000, 1, 1)
    block, graph = ReceiverBlock(jidfrx.NLMS(1), sent[:200, 0]), gr.top_block()
    store, throttle = blocks.message_debug(), blocks.throttle(8, 400e3)
    source, sink = blocks.vector_source_c(received[:, 0].tolist(), True), blocks.null_sink(8)
    graph.connect(source, throttle, block, sink)
    graph.msg_connect(block, "quality", store, "store")

    def offset_of(message):
        deadline = time.monotonic() + 30
        while store.num_messages() <= message and time.monotonic() < deadline:
            time.sleep(0.001)
        return pmt.to_python(store.get_message(message))["offset"]

    graph.start(1024)
    offset_of(100)
    graph.lock()
    graph.disconnect(source, throttle, block)
    graph.connect(source, blocks.throttle(8, 400e3), block)
    graph.unlock()
    offset = offset_of(store.num_messages() + 5)
    graph.stop()
    graph.wait()
    assert offset < 50 * 4096


@pytest.mark.parametrize("raw", [True, False])
def test_llrs_go_straight_into_the_convolutional_decoder(raw):
    bits, code = np.random.default_rng(0).integers(2, size=2000), (2000, 7, 2, [79, 109])
    graph, coded = gr.top_block(), blocks.vector_sink_b()
    encoder = fec.extended_encoder(fec.cc_encoder_make(*code, 0, fec.CC_TAILBITING), None, "11")
    graph.connect(blocks.vector_source_b(bits.tolist()), encoder, coded)
    finish(graph)
    known, sent = symbols(200, seed=9), jidfrx.bits_to_symbols(np.array(coded.data()), "qpsk")
    if raw:
        samples = airwaves.air([300, known, sent, 300], 5.5)
        chain = [DemodulatorBlock(1, known, 4, "llr", payload=2000, modulation="qpsk")]
    else:
        samples = np.r_[known, sent][:, None] + 0.53 * noise(2200, 1)
        receiver = jidfrx.JIDF(1, modulation="qpsk")
        chain = [ReceiverBlock(receiver, known, output="llr"), blocks.skiphead(4, 400)]
    decoder = fec.extended_decoder(
        fec.cc_decoder.make(*code, 0, -1, fec.CC_TAILBITING), None, None, "11", 10000
    )
    graph, llrs, decoded = gr.top_block(), blocks.vector_sink_f(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c(samples[:, 0].tolist()), *chain, decoder, decoded)
    graph.connect(chain[-1], llrs)
    finish(graph)
    assert 0.01 < np.mean((np.array(llrs.data()) > 0) != coded.data()) < 0.06
    np.testing.assert_array_equal(decoded.data(), bits)


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("antennas", [1, 3])
def test_what_the_file_meta_sink_writes_is_read(detached, antennas, tmp_path):
    samples, path, graph = noise(2500, antennas), str(tmp_path / "a.dat"), gr.top_block()
    tuned = tag(700, "rx_freq")
    tuned.value = pmt.from_double(437e6)
    source = blocks.vector_source_c(samples.ravel().tolist(), False, antennas, [tuned])
    sink = blocks.file_meta_sink(
        8 * antennas, path, 48e3, 1, blocks.GR_FILE_FLOAT, True, 1000, pmt.make_dict(), detached
    )
    graph.connect(source, sink)
    finish(graph)
    sink.close()
    recording = jidfrx.io.open_recording(path)
    np.testing.assert_array_equal(recording.read(), samples)
    assert (recording.sample_rate, recording.frequency, recording.gaps) == (48e3, 437e6, {})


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


@pytest.mark.parametrize("preamble", ["preamble", "None"])
def test_companion_with_its_default_constellation_and_llrs(tmp_path, preamble):
    def change(text):
        own = f"preamble: '{preamble}'\n    output: \"'llr'\""
        text = text.replace("modulation: 'qpsk'\n    preamble: 'preamble'", own)
        text = text.replace("payload: '1000'", f"payload: '{1000 * (preamble != 'None')}'")
        text = text.replace("type: 'complex'\n    name: 'bursts'", "type: 'float'\n    name: 'b'")
        return text.replace("filter: 'sinr_db'", "filter: 'locked'")

    assert set(re.findall(r"locked\s+Value: (#.)", compile_and_run(change, tmp_path))) == {"#t"}


def test_companion_makes_the_receiver_block_too(tmp_path):
    def swap(text):
        text = text.replace("id: jidfrx_demodulator", "id: jidfrx_receiver")
        return text.replace("    preamble:", "    training_sequence:")

    compile_and_run(swap, tmp_path)
    assert "ReceiverBlock.from_text(" in (tmp_path / "bursts.py").read_text()


@pytest.mark.parametrize(
    ("name", "differential"),
    [("bpsk", True), ("dqpsk", True), (4, True), (8, True), ("qpsk", False), ("dqpsk", False)],
)
def test_a_constellation_gives_the_bits_that_its_modulator_took(name, differential):
    stock = getattr(digital, f"constellation_{name}", lambda: digital.psk_constellation(name))()
    data = b"\x1a\xcf\xfc\x1d\x55\xaa" + np.random.default_rng(0).bytes(600)
    modulator = digital.generic_mod(stock, differential, 4, True, 0.35)
    wave = np.pad(through(data, modulator, source=blocks.vector_source_b), 999)
    samples = wave * np.exp(2j) + 0.03 * noise(len(wave), 1)[:, 0]
    (burst,) = jidfrx.demodulate(samples, data[:6], 4, modulation=stock, differential=differential)
    assert np.packbits(burst.bits).tobytes()[:580] == data[6:586]


def test_a_constellation_that_is_not_listed_around_the_circle_has_no_phase_steps():
    with pytest.raises(ValueError, match="constellation_dqpsk"):
        jidfrx.Demodulator(1, None, 4, modulation=digital.constellation_qpsk(), differential=True)
