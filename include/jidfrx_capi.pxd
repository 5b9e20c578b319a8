# Cython declarations of jidfrx.h, which documents them.
from libc.stdint cimport int64_t, uint8_t, uint32_t


cdef extern from "jidfrx.h" nogil:
    enum:
        JIDFRX_ABI_VERSION
        JIDFRX_OK
        JIDFRX_BAD_ARGUMENT
        JIDFRX_BAD_SAMPLE
        JIDFRX_BAD_PILOT
        JIDFRX_NO_VECTOR
        JIDFRX_BUSY
        JIDFRX_DIVERGED
        JIDFRX_TOO_OLD
        JIDFRX_BAD_LAYOUT

    ctypedef struct jidfrx_receiver:
        uint32_t abi_version, antennas, streams, real_size, symbol_reals, bits_per_symbol
        void *context
        int (*push)(jidfrx_receiver *, const void *, void *) noexcept nogil
        int (*train)(jidfrx_receiver *, const void *) noexcept nogil
        int (*process)(jidfrx_receiver *, const void *, size_t, const void *, const int64_t *,
                       size_t, void *, void *, void *) noexcept nogil
        int (*reset)(jidfrx_receiver *) noexcept nogil
        int (*weights)(jidfrx_receiver *, void *) noexcept nogil
        int (*quality)(jidfrx_receiver *, uint8_t *, double *) noexcept nogil
        int (*freeze)(jidfrx_receiver *, int) noexcept nogil
        int (*failed_row)(jidfrx_receiver *, size_t *) noexcept nogil
        uint32_t subcarriers
        int (*process_grid)(jidfrx_receiver *, const void *, size_t, const void *, const uint8_t *,
                            size_t, void *, void *, void *) noexcept nogil
        int (*set_modulation)(jidfrx_receiver *, size_t, int) noexcept nogil
        int (*channel)(jidfrx_receiver *, void *) noexcept nogil

    const char *jidfrx_strerror(int status)
    int jidfrx_check(const jidfrx_receiver *rx)
    int jidfrx_push(jidfrx_receiver *rx, const void *vector, void *decisions)
    int jidfrx_train(jidfrx_receiver *rx, const void *symbols)
    int jidfrx_process(jidfrx_receiver *rx, const void *block, size_t rows, const void *pilots,
                       const int64_t *pilot_at, size_t pilot_count, void *decisions,
                       void *unbiased, void *llrs)
    int jidfrx_reset(jidfrx_receiver *rx)
    int jidfrx_weights(jidfrx_receiver *rx, void *weights)
    int jidfrx_quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db)
    int jidfrx_freeze(jidfrx_receiver *rx, int frozen)
    int jidfrx_failed_row(jidfrx_receiver *rx, size_t *row)
    int jidfrx_process_grid(jidfrx_receiver *rx, const void *grid, size_t symbols,
                            const void *pilots, const uint8_t *pilot_at, size_t pilot_count,
                            void *decisions, void *unbiased, void *llrs)
    int jidfrx_set_modulation(jidfrx_receiver *rx, size_t stream, int bits)
    int jidfrx_channel(jidfrx_receiver *rx, void *channel)
