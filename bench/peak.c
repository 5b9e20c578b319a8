/* The core's single-precision multiply-add peak. The compiler's flags set the width. */
#ifdef __AVX512F__
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif

typedef float vec __attribute__((vector_size(BYTES)));
volatile float seed = 0.5f, sink;

/* Returns the operations done. */
long multiply_add(long rounds)
{
    vec sums[12], factor = (vec){0} + seed;
    for (int i = 0; i < 12; i++)
        sums[i] = factor + (float)i;
    for (long round = 0; round < rounds; round++)
        _Pragma("GCC unroll 12") for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
    for (int i = 0; i < 12; i++)
        for (int lane = 0; lane < BYTES / 4; lane++)
            sink += sums[i][lane];
    return rounds * 12 * 2 * (BYTES / 4);
}
