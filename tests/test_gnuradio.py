"""The GNU Radio block in a real flowgraph. `make test-gnuradio` runs this on the system Python."""

import numpy as np
import pytest
from support import error_rate, link

import jidfrx

gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed; see make test-gnuradio")
blocks = pytest.importorskip("gnuradio.blocks")
pmt = pytest.importorskip("pmt")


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
    graph.run(most)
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
    out, passed = flow(jidfrx.gnuradio.ReceiverBlock(rx, pilots, "frame"), received, tags, most)
    np.testing.assert_array_equal(out, reference.process(received, known, rows))
    assert error_rate(out[1640:], sent[1640:]) == 0
    assert passed == [30, 700, 1500, 1540]


def test_it_trains_from_the_start_and_can_freeze():
    received, sent = link(2000, 8)
    rx, reference = jidfrx.NLMS(8), jidfrx.NLMS(8)
    block = jidfrx.gnuradio.ReceiverBlock(rx, sent[:200, 0], adapt_after_training=False)
    out, _ = flow(block, received, most=64)
    reference.process(received[:200], sent[:200, 0])
    np.testing.assert_array_equal(rx.weights, reference.weights)
    assert error_rate(out[200:, 0], sent[200:, 0]) == 0


def test_bad_pilots_are_refused_before_the_flowgraph_runs():
    with pytest.raises(ValueError, match=r"\+1 and -1"):
        jidfrx.gnuradio.ReceiverBlock(jidfrx.JIDF(4), [0, 1, 1])
