id: jidfrx_demodulator
label: jidfrx Demodulator
category: '[jidfrx]'
flags: [python]

parameters:
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: part
-   id: modulation
    label: Constellation
    dtype: raw
    default: "'qpsk'"
-   id: preamble
    label: Preamble
    dtype: raw
    default: None
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '4'
-   id: payload
    label: Payload Symbols
    dtype: int
    default: '0'
-   id: piece
    label: Piece Symbols
    dtype: int
    default: '0'
    hide: part
-   id: differential
    label: Differential
    dtype: bool
    default: 'False'
    hide: part
-   id: pilots
    label: Payload Pilots
    dtype: raw
    default: None
    hide: part
-   id: pilot_at
    label: Pilot Places
    dtype: raw
    default: None
    hide: part
-   id: header
    label: Header
    dtype: raw
    default: None
    hide: part
-   id: rolloff
    label: Excess BW
    dtype: real
    default: '0.35'
-   id: carrier
    label: Carrier (cycles/sample)
    dtype: real
    default: '0'
    hide: part
-   id: max_offset
    label: Max Offset (cycles/symbol)
    dtype: real
    default: '0.05'
    hide: part
-   id: receiver
    label: Receiver
    dtype: string
    default: ''
    hide: part
-   id: output
    label: Output
    dtype: enum
    options: ["'decisions'", "'unbiased'", "'llr'"]
    option_labels: [Decisions, Soft symbols, LLRs]
    option_attributes:
        item: [complex, complex, float]
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: ${ output.item }
    multiplicity: ${ streams }
    optional: true
-   domain: message
    id: bursts
    optional: true

asserts:
- ${ antennas > 0 }
- ${ streams > 0 }

templates:
    imports: |-
        import numpy
        import jidfrx.gnuradio
    make: |-
        jidfrx.gnuradio.DemodulatorBlock(
            ${antennas}, jidfrx.gnuradio.demodulator.in_columns(${preamble}, ${streams}),
            ${samples_per_symbol}, ${output}, payload=${payload} or None, piece=${piece} or None,
            modulation=${modulation}, differential=${differential}, pilots=${pilots},
            pilot_at=${pilot_at}, header=${header}, rolloff=${rolloff}, carrier=${carrier},
            max_offset=${max_offset}, receiver=${receiver} or None)

documentation: |-
    Finds bursts in raw samples, and gives their payloads as a tagged stream and as PDUs.

    Constellation: a name in quotes, a list of points, or a Constellation Object.
    Preamble: symbols, with a column for each stream; a sync word in quotes, such as '0x1ACFFC1D';
    or None, to find signals without one.
    Payload Symbols: with 0, a burst runs until its signal ends or the next preamble comes.
    Piece Symbols: such a burst is handed on in pieces of this size. With 0 that is 4096 without a
    preamble, and 2^20 with one.
    Payload Pilots, Pilot Places: known symbols within the payload, and a mask of their places.
    Header: a jidfrx.Header, which gives each payload's length.
    Receiver: chosen for each burst if empty.
    Output: an LLR is positive for a 1, as the FEC decoders expect.

    A payload's first item has the tags packet_len, start, first_symbol, locked, sinr_db,
    carrier_offset and clock_ppm. A Function Probe can call locked and sinr_db.

file_format: 1
