"""What the OFDM tests share."""

import numpy as np

import jidfrx
from jidfrx.sim import OFDMScenario, claimed_information, delivered_information
from jidfrx.sim.grid_trials import known_channel_llrs, sent_bits

SLOT = OFDMScenario(8, 3, 100, snr_db=14)
PACKET = OFDMScenario(
    2, 1, 53, 60, "packet", snr_db=16, prefix=0.25, doppler=0, offset_spread=0.005, phase_noise=0.02
)


def receiver(link, **options):
    given = {"streams": link.users, "modulation": link.modulation, "prefix": link.prefix}
    return jidfrx.OFDMReceiver(link.antennas, link.subcarriers, **given | options)


def part(grid, first, end=None):
    """Some symbols of a grid."""
    at, symbols = grid.pilot_at[first:end], grid.symbols[first:end]
    pilots = symbols[at][:, : grid.pilots.shape[1]]
    return grid._replace(
        received=grid.received[first:end], pilots=pilots, pilot_at=at, symbols=symbols,
        channel=grid.channel[first:end],
    )  # fmt: skip


def resent(grid, known=None, at=None, channel=None):
    """The same noise and data, with other pilots at these places, or through another channel."""
    noise = grid.received - np.einsum("tks,tksm->tkm", grid.symbols, grid.channel)
    symbols, channel = grid.symbols.copy(), grid.channel if channel is None else channel
    if at is None:
        at = grid.pilot_at
    else:
        data = symbols[~grid.pilot_at]
        symbols[grid.pilot_at] = np.resize(data, symbols[grid.pilot_at].shape)
        symbols[at] = known[at]
    received = np.einsum("tks,tksm->tkm", symbols, channel) + noise
    pilots = symbols[at][:, : grid.pilots.shape[1]]
    return grid._replace(
        received=received, pilots=pilots, pilot_at=at, symbols=symbols, channel=channel
    )


def llrs_of(rx, grid):
    return rx.process(*grid[:3], output="llr")


def shortfall(llrs, grid, link, streams=slice(None)):
    """The information lost against linear MMSE that knows the channel, and the overclaim."""
    ours, bits = llrs[~grid.pilot_at][:, streams], sent_bits(grid, link)[:, streams]
    rate, bound = delivered_information(ours, bits), known_channel_llrs(grid, link)[:, streams]
    return delivered_information(bound, bits) - rate, claimed_information(ours) - rate


def assert_level(llrs, grid, link, most=0.02, streams=slice(None)):
    lost, overclaim = shortfall(llrs, grid, link, streams)
    assert lost < most
    assert overclaim < 0.03
