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
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '4'
-   id: payload
    label: Payload Symbols
    dtype: int
    default: '0'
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
    options: ["'decisions'", "'unbiased'"]
    option_labels: [Decisions, Soft symbols]
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ streams }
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
            ${antennas}, numpy.reshape(${preamble}, (-1, ${streams})), ${samples_per_symbol},
            ${output}, payload=${payload} or None, modulation=${modulation}, rolloff=${rolloff},
            carrier=${carrier}, max_offset=${max_offset}, receiver=${receiver} or None)

documentation: |-
    Finds bursts in raw samples by their preamble, and gives their payloads as a tagged stream.

    Constellation: a name in quotes, a list of points, or a Constellation Object.
    Preamble: symbols on the constellation's scale, with a column for each stream.
    Payload Symbols: with 0, a burst runs until its signal ends or the next preamble comes.
    Receiver: chosen for each burst if empty.

    A payload's first symbol has the tags packet_len, start, locked, sinr_db, carrier_offset and
    clock_ppm. A Function Probe can call locked and sinr_db.

file_format: 1
