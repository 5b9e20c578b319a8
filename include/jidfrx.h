/* The C interface to a jidfrx receiver. C99 or C++17.
 *
 * A receiver comes from jidfrx_create, or from Python: `receiver.handle.address` is its
 * `jidfrx_receiver *`, valid for as long as a reference to that handle is held. Only
 * jidfrx_create and jidfrx_destroy need anything linked, or an interpreter. The other calls take
 * no GIL, allocate nothing, make no system call, and never print or abort.
 *
 * Threads: any thread may call, one at a time for each receiver. A call that finds another one
 * under way, from C or from Python, returns JIDFRX_BUSY at once and changes nothing.
 *
 * Numbers are `float` or `double` as `real_size` says, and need only that type's alignment.
 * A vector is `antennas` complex numbers, real part first. A symbol is `symbol_reals` numbers:
 * one for a real constellation such as BPSK, else a complex pair. That holds for pilots too, which
 * may be any such numbers if the receiver was made with free_pilots=True. A row of symbols holds
 * one for each of the `streams`.
 *
 * An OFDM receiver has `subcarriers`, and its symbols are always complex. It takes the last three
 * calls, and jidfrx_reset, jidfrx_quality and jidfrx_failed_row. Other receivers take all but those
 * three. A call that a receiver does not take returns JIDFRX_BAD_ARGUMENT.
 */
#ifndef JIDFRX_H
#define JIDFRX_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Later versions only append to the struct, so a program runs on any version from its own on. */
#define JIDFRX_ABI_VERSION 3

/* Every status but OK and DIVERGED leaves the receiver as it was before the call. */
enum {
    JIDFRX_OK = 0,
    JIDFRX_BAD_ARGUMENT = 1, /* a missing pointer, or pilot rows out of order or range */
    JIDFRX_BAD_SAMPLE = 2,   /* NaN, infinity or a sample too large to square */
    JIDFRX_BAD_PILOT = 3,    /* a pilot off the constellation; with free pilots, not finite */
    JIDFRX_NO_VECTOR = 4,    /* train before any push, or twice for one vector */
    JIDFRX_BUSY = 5,         /* another call is under way */
    JIDFRX_DIVERGED = 6,     /* a fixed-step filter blew up; the receiver has started afresh */
    JIDFRX_TOO_OLD = 7,      /* the installed jidfrx predates this header */
    JIDFRX_BAD_LAYOUT = 8    /* an OFDM grid's pilots cannot tell the streams apart */
};

typedef struct jidfrx_receiver jidfrx_receiver;

struct jidfrx_receiver {
    uint32_t abi_version;
    uint32_t antennas;
    uint32_t streams;
    uint32_t real_size;
    uint32_t symbol_reals;
    uint32_t bits_per_symbol;
    void *context; /* private */
    int (*push)(jidfrx_receiver *, const void *, void *);
    int (*train)(jidfrx_receiver *, const void *);
    int (*process)(jidfrx_receiver *, const void *, size_t, const void *, const int64_t *, size_t,
                   void *, void *, void *);
    int (*reset)(jidfrx_receiver *);
    int (*weights)(jidfrx_receiver *, void *);
    int (*quality)(jidfrx_receiver *, uint8_t *, double *);
    /* From version 2 on. */
    int (*freeze)(jidfrx_receiver *, int);
    int (*failed_row)(jidfrx_receiver *, size_t *);
    /* From version 3 on. */
    uint32_t subcarriers; /* 0 unless it is an OFDM receiver */
    int (*process_grid)(jidfrx_receiver *, const void *, size_t, const void *, const uint8_t *,
                        size_t, void *, void *, void *);
    int (*set_modulation)(jidfrx_receiver *, size_t, int);
    int (*channel)(jidfrx_receiver *, void *);
};

/* Make a receiver, named as on the command line: "JIDF:antennas=40,modulation=qpsk". On failure,
 * return NULL and write a message to `error`, unless that is NULL.
 *
 * This runs a Python interpreter in the process: the one that is there, or else one that it starts
 * and never stops. Any thread may call it, but not a real-time one. Link jidfrx::jidfrx in CMake,
 * or with the flags of `jidfrx --libs`. */
jidfrx_receiver *jidfrx_create(const char *text, char *error, size_t error_size);

/* Free a receiver of jidfrx_create, which no thread may still be using. NULL does nothing. */
void jidfrx_destroy(jidfrx_receiver *rx);

/* What a status means. The text is a constant. */
static inline const char *jidfrx_strerror(int status)
{
    switch (status) {
    case JIDFRX_OK: return "no error";
    case JIDFRX_BAD_ARGUMENT: return "a pointer is missing, or an argument is out of place";
    case JIDFRX_BAD_SAMPLE: return "a sample is NaN, infinite or too large to square";
    case JIDFRX_BAD_PILOT: return "a pilot is off the constellation, or not finite";
    case JIDFRX_NO_VECTOR: return "train needs a vector: push first, and train once for each";
    case JIDFRX_BUSY: return "the receiver is in use by another thread";
    case JIDFRX_DIVERGED: return "the filter diverged, and the receiver has started afresh";
    case JIDFRX_TOO_OLD: return "the installed jidfrx is older than this program's header";
    case JIDFRX_BAD_LAYOUT: return "the pilots cannot tell the streams apart";
    default: return "unknown status";
    }
}

/* JIDFRX_OK if `rx` can serve a program built with this header. */
static inline int jidfrx_check(const jidfrx_receiver *rx)
{
    if (!rx)
        return JIDFRX_BAD_ARGUMENT;
    return rx->abi_version < JIDFRX_ABI_VERSION ? JIDFRX_TOO_OLD : JIDFRX_OK;
}

/* Decide one vector, and write one row of symbols. */
static inline int jidfrx_push(jidfrx_receiver *rx, const void *vector, void *decisions)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->push(rx, vector, decisions);
}

/* The vector just pushed carried this row of symbols. */
static inline int jidfrx_train(jidfrx_receiver *rx, const void *symbols)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->train(rx, symbols);
}

/* Push `rows` vectors and train on `pilot_count` of them: those listed, in rising order, in
 * `pilot_at`, or the first ones if that is NULL. Each output may be NULL. `decisions` and
 * `unbiased` get `rows` rows of symbols, `llrs` gets `bits_per_symbol` numbers for each symbol.
 * Outputs must not overlap inputs, and their contents are unspecified after a failure. */
static inline int jidfrx_process(jidfrx_receiver *rx, const void *block, size_t rows,
                                 const void *pilots, const int64_t *pilot_at, size_t pilot_count,
                                 void *decisions, void *unbiased, void *llrs)
{
    int status = jidfrx_check(rx);
    return status ? status
                  : rx->process(rx, block, rows, pilots, pilot_at, pilot_count, decisions,
                                unbiased, llrs);
}

/* Forget everything, as in a new receiver. */
static inline int jidfrx_reset(jidfrx_receiver *rx)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->reset(rx);
}

/* Write each stream's unit-norm filter: `streams` vectors. */
static inline int jidfrx_weights(jidfrx_receiver *rx, void *weights)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->weights(rx, weights);
}

/* Write each stream's lock (0 or 1) and SINR in dB. Either pointer may be NULL. */
static inline int jidfrx_quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->quality(rx, locked, sinr_db);
}

/* Stop all adaptation, or with 0 resume it. Decisions and diagnostics go on. */
static inline int jidfrx_freeze(jidfrx_receiver *rx, int frozen)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->freeze(rx, frozen);
}

/* Write the row of the block at which jidfrx_process last returned BAD_SAMPLE, BAD_PILOT or
 * DIVERGED; 0 if it never has. For jidfrx_process_grid it is the symbol, the row of pilots, or
 * after BAD_LAYOUT the stream. */
static inline int jidfrx_failed_row(jidfrx_receiver *rx, size_t *row)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->failed_row(rx, row);
}

/* Decode `symbols` OFDM symbols, each of `subcarriers` vectors. `pilot_at` has a byte for each of
 * those places, and the `pilot_count` that are not 0 have a row of `pilots` each, in order. Each
 * output may be NULL. `decisions` and `unbiased` get a row of symbols for each place, and `llrs`
 * gets `bits_per_symbol` numbers for each symbol. They are 0 at the pilots. */
static inline int jidfrx_process_grid(jidfrx_receiver *rx, const void *grid, size_t symbols,
                                      const void *pilots, const uint8_t *pilot_at,
                                      size_t pilot_count, void *decisions, void *unbiased,
                                      void *llrs)
{
    int status = jidfrx_check(rx);
    return status ? status
                  : rx->process_grid(rx, grid, symbols, pilots, pilot_at, pilot_count, decisions,
                                     unbiased, llrs);
}

/* From the next call on, this stream sends BPSK, QPSK, 8-PSK or QAM of so many bits: 1, 2, 3, 4, 6
 * or 8. `bits_per_symbol` is the most that any stream has, and the others' last LLRs are 0. */
static inline int jidfrx_set_modulation(jidfrx_receiver *rx, size_t stream, int bits)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->set_modulation(rx, stream, bits);
}

/* Write the channel in the latest OFDM symbol: for each subcarrier, `streams` vectors. */
static inline int jidfrx_channel(jidfrx_receiver *rx, void *channel)
{
    int status = jidfrx_check(rx);
    return status ? status : rx->channel(rx, channel);
}

#ifdef __cplusplus
}
#endif

#endif
