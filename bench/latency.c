/* Times single calls through the C interface, and counts allocations when preloaded. */
#include <stdlib.h>
#include <time.h>

#include <jidfrx.h>

static long allocations;
static __thread int counting __attribute__((tls_model("initial-exec")));

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

void *malloc(size_t size) { allocations += counting; return __libc_malloc(size); }
void *calloc(size_t count, size_t size)
{
    allocations += counting;
    return __libc_calloc(count, size);
}
void *realloc(void *old, size_t size) { allocations += counting; return __libc_realloc(old, size); }
void *aligned_alloc(size_t to, size_t size)
{
    allocations += counting;
    return __libc_memalign(to, size);
}
int posix_memalign(void **out, size_t to, size_t size)
{
    return (*out = aligned_alloc(to, size)) ? 0 : 12;
}

/* Returns the allocations that this thread has made while counting was on. */
long count_allocations(int on)
{
    counting = on;
    return allocations;
}

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)(t.tv_sec % 100000) * 1e9 + (double)t.tv_nsec;
}

/* `frames` times: reset, and decode a grid twice, as two slots. Returns as time_frames does. */
long count_in_grids(jidfrx_receiver *rx, const float *grid, size_t symbols, const float *pilots,
                    const uint8_t *pilot_at, size_t pilot_count, size_t frames, float *out)
{
    int status = 0;
    long before = count_allocations(1);
    while (frames--) {
        status |= jidfrx_reset(rx);
        for (int call = 0; call < 2; call++)
            status |= jidfrx_process_grid(rx, grid, symbols, pilots, pilot_at, pilot_count, NULL,
                                          NULL, out);
        status |= jidfrx_channel(rx, out);
    }
    long made = count_allocations(0) - before;
    return status ? -1 : made;
}

/* `frames` times: reset, then push `rows` vectors and train on the first `known`. Each symbol's
 * push and train are timed together. Returns the allocations made, or -1 if a call failed. */
long time_frames(jidfrx_receiver *rx, const float *block, const float *pilots, size_t rows,
                 size_t known, size_t frames, double *ns)
{
    float decisions[64];
    size_t width = rx->streams * rx->symbol_reals;
    int status = width > 64;
    long before = count_allocations(1);
    for (size_t frame = 0; frame < frames; frame++) {
        status |= jidfrx_reset(rx);
        for (size_t i = 0; i < rows; i++) {
            double began = now();
            status |= jidfrx_push(rx, block + 2 * i * rx->antennas, decisions);
            if (i < known)
                status |= jidfrx_train(rx, pilots + i * width);
            *ns++ = now() - began;
        }
        status |= jidfrx_process(rx, block, 100, pilots, NULL, 10, NULL, NULL, NULL);
    }
    long made = count_allocations(0) - before;
    return status ? -1 : made;
}
