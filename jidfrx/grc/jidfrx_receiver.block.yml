id: jidfrx_receiver
label: jidfrx Receiver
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
-   id: receiver
    label: Receiver
    dtype: string
    default: JIDF
-   id: training_sequence
    label: Training Sequence
    dtype: raw
-   id: training_start_tag
    label: Training Start Tag
    dtype: string
    default: corr_est
-   id: adapt_after_training
    label: Adapt After Training
    dtype: bool
    default: 'True'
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
-   domain: message
    id: quality
    optional: true

asserts:
- ${ antennas > 0 }
- ${ streams > 0 }

templates:
    imports: |-
        import numpy
        import jidfrx.gnuradio
    make: |-
        jidfrx.gnuradio.ReceiverBlock.from_text(
            ${receiver}, ${antennas}, ${streams}, ${modulation},
            numpy.reshape(${training_sequence}, (-1, ${streams})),
            ${training_start_tag}, ${adapt_after_training}, ${output})

documentation: |-
    Combines antennas that are aligned and synchronised, at one sample a symbol.

    Constellation: a name in quotes, a list of points, or a Constellation Object.
    Receiver: a name with any settings, such as RLS:forgetting=0.999.
    Training Sequence: symbols, with a column for each stream. It begins at each tag on input 0,
    or without a tag at the first sample.
    Output: an LLR is positive for a 1, as the FEC decoders expect.

    A Function Probe can call locked and sinr_db.

file_format: 1
