/* Compiles the kernels for each instruction set, and lists those that the processor has. */
#include "kernels.h"

#include <math.h>
#include <string.h>

#define JX_PASTE(a, b, c) a##_##b##_##c
#define JX_NAME(a, b, c) JX_PASTE(a, b, c)
#define JX_BACKEND(name, set) {name, {&table_##set##_32, &table_##set##_64}}

#if defined(__GNUC__) && !defined(JX_PLAIN_ONLY)
#define JX_VECTORS 1
#if defined(__x86_64__)
#define JX_X86 1
#include <immintrin.h>
#endif
#endif

#define SET plain
#define WIDTH 0
#define TARGET
#include "kernels/set.h"

#ifdef JX_VECTORS
#define SET baseline
#define WIDTH 128
#define TARGET
#include "kernels/set.h"
#endif

#ifdef JX_X86
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "kernels/set.h"

#define SET avx512
#define WIDTH 512
#ifdef __clang__
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma"), min_vector_width(512)))
#else
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#endif
#include "kernels/set.h"
#endif

static const jx_backend backends[] = {
#ifdef JX_X86
    JX_BACKEND("avx512", avx512),
    JX_BACKEND("avx2", avx2),
#endif
#if defined(JX_VECTORS) && defined(__aarch64__)
    JX_BACKEND("neon", baseline),
#elif defined(JX_VECTORS)
    JX_BACKEND("baseline", baseline),
#endif
    JX_BACKEND("plain", plain),
};

const jx_backend *jx_backend_at(int index)
{
    if (index < 0)
        return NULL;
#ifdef JX_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        index += 2;
    else if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
             !__builtin_cpu_supports("avx512vl"))
        index += 1;
#endif
    return (size_t)index < sizeof backends / sizeof *backends ? backends + index : NULL;
}
