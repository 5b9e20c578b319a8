/* What the core needs from the processor: alignment, a try-lock and flush-to-zero mode. */
#ifndef JIDFRX_PLATFORM_H
#define JIDFRX_PLATFORM_H

#include <stdint.h>

/* Slack for alignment would hide an overrun from AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define JX_ALIGNMENT 1
#else
#define JX_ALIGNMENT 64
#endif

/* A token is 1 while nobody holds it. Zeroed memory is therefore unavailable. */
#ifdef _MSC_VER
#include <intrin.h>
static inline int jx_take(long *token) { return (int)_InterlockedExchange(token, 0); }
static inline void jx_give(long *token) { _InterlockedExchange(token, 1); }
#else
static inline int jx_take(long *token)
{
    return (int)__atomic_exchange_n(token, 0, __ATOMIC_ACQUIRE);
}
static inline void jx_give(long *token) { __atomic_store_n(token, 1, __ATOMIC_RELEASE); }
#endif

/* jx_enter_math selects round-to-nearest, no traps and no denormals, whatever the caller had.
 * jx_leave_math puts the caller's mode back. Sticky exception flags may stay raised. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#define JX_FLAGS 0x003Fu
#define JX_MODE 0x9FC0u
static inline uint64_t jx_enter_math(void)
{
    unsigned saved = _mm_getcsr();
    if ((saved & ~JX_FLAGS) != JX_MODE)
        _mm_setcsr(JX_MODE | (saved & JX_FLAGS));
    return saved;
}
static inline void jx_leave_math(uint64_t saved)
{
    if ((saved & ~JX_FLAGS) != JX_MODE)
        _mm_setcsr((unsigned)saved);
}
#elif defined(__aarch64__) && defined(__GNUC__)
static inline uint64_t jx_enter_math(void)
{
    uint64_t saved;
    __asm__ volatile("mrs %0, fpcr" : "=r"(saved) : : "memory");
    __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)1 << 24) : "memory");
    return saved;
}
static inline void jx_leave_math(uint64_t saved)
{
    __asm__ volatile("msr fpcr, %0" : : "r"(saved) : "memory");
}
#else
static inline uint64_t jx_enter_math(void) { return 0; }
static inline void jx_leave_math(uint64_t saved) { (void)saved; }
#endif

#endif
