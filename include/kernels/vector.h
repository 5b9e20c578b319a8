/* The vector type `vec` and its operations, for one WIDTH (in bits) and one `real`.
 * WIDTH 0 is plain C: a vector is then a single complex number. */

#ifndef JIDFRX_KERNELS_VECTOR_NAMES
#define JIDFRX_KERNELS_VECTOR_NAMES
#define OWN(name) JX_NAME(name, SET, BITS)
#define vec OWN(vec)
#define splat OWN(splat)
#define plus OWN(plus)
#define minus OWN(minus)
#define times OWN(times)
#define over OWN(over)
#define madd OWN(madd)
#define swap OWN(swap)
#define if_less OWN(if_less)
#define totals OWN(totals)
#define total OWN(total)
#define all_totals OWN(all_totals)
#define get OWN(get)
#define get_once OWN(get_once)
#define get_first OWN(get_first)
#define put OWN(put)
#define first_ones OWN(first_ones)
#define alternate OWN(alternate)
#define times_j OWN(times_j)
#define real_parts OWN(real_parts)
#define imaginary_parts OWN(imaginary_parts)
#define each_place OWN(each_place)
#define larger OWN(larger)
#define smaller OWN(smaller)
#define magnitude OWN(magnitude)
#ifdef __GNUC__
#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define INLINE static inline
#define UNROLL
#define PREFETCH(address) (void)(address)
#endif
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (OWN(mask)){__VA_ARGS__})
#endif
#endif

#undef LANES
#undef EACH_PAIR

#if WIDTH == 0
#define LANES 2

typedef struct {
    real re, im;
} vec;

INLINE vec alternate(real re, real im) { vec v = {re, im}; return v; }
INLINE vec splat(real x) { return alternate(x, x); }
INLINE vec plus(vec a, vec b) { return alternate(a.re + b.re, a.im + b.im); }
INLINE vec minus(vec a, vec b) { return alternate(a.re - b.re, a.im - b.im); }
INLINE vec times(vec a, vec b) { return alternate(a.re * b.re, a.im * b.im); }
INLINE vec over(vec a, vec b) { return alternate(a.re / b.re, a.im / b.im); }
INLINE vec madd(vec a, vec b, vec c) { return plus(times(a, b), c); }
INLINE vec swap(vec a) { return alternate(a.im, a.re); }
INLINE vec real_parts(vec a) { return splat(a.re); }
INLINE vec imaginary_parts(vec a) { return splat(a.im); }
INLINE vec magnitude(vec a) { return alternate((real)fabs(a.re), (real)fabs(a.im)); }

INLINE vec if_less(vec a, vec b, vec yes, vec no)
{
    return alternate(a.re < b.re ? yes.re : no.re, a.im < b.im ? yes.im : no.im);
}

INLINE void totals(real *sums, vec a, vec b)
{
    sums[0] = a.re + a.im;
    sums[1] = b.re + b.im;
}

INLINE real total(vec a) { return a.re + a.im; }
INLINE vec all_totals(const vec *re, const vec *im) { return alternate(total(*re), total(*im)); }

#else
#define LANES (WIDTH / BITS)

#if LANES == 2
#define EACH_PAIR(F) F(0)
#elif LANES == 4
#define EACH_PAIR(F) F(0), F(2)
#elif LANES == 8
#define EACH_PAIR(F) F(0), F(2), F(4), F(6)
#else
#define EACH_PAIR(F) F(0), F(2), F(4), F(6), F(8), F(10), F(12), F(14)
#endif
#define SAME(i) x, x
#define BOTH(i) re, im
#define SWAPPED(i) i + 1, i
#define FIRSTS(i) i, i
#define SECONDS(i) i + 1, i + 1
#define EVENS(i) 2 * i, 2 * i + 1
#define ODDS(i) 2 * i + 2, 2 * i + 3
#define ZIPPED(i) (i & 2 ? LANES : 0) + i / 4 * 2, (i & 2 ? LANES : 0) + i / 4 * 2 + 1
#define ZIPPED_LATER(i)                                                                            \
    (i & 2 ? LANES : 0) + LANES / 2 + i / 4 * 2, (i & 2 ? LANES : 0) + LANES / 2 + i / 4 * 2 + 1
#define BLEND(i) i, LANES + i + 1
#define PICK(i, bit, flip)                                                                         \
    (i & bit ? LANES : 0) + (i ^ flip), (i & bit ? LANES : 0) + (i ^ flip) + 1
#define STAY_2(i) PICK(i, 2, 0)
#define STAY_4(i) PICK(i, 4, 0)
#define STAY_8(i) PICK(i, 8, 0)
#define MOVE_2(i) PICK(i, 2, 2)
#define MOVE_4(i) PICK(i, 4, 4)
#define MOVE_8(i) PICK(i, 8, 8)
#define MERGE(a, b, bit) SHUFFLE(a, b, EACH_PAIR(STAY_##bit)) + SHUFFLE(a, b, EACH_PAIR(MOVE_##bit))
#define LOW_2(i) PICK(i, 2, (i & 2))
#define LOW_4(i) PICK(i, 4, (i & 4))
#define LOW_8(i) PICK(i, 8, (i & 8))
#define HIGH_2(i) PICK(i, 2, (~i & 2))
#define HIGH_4(i) PICK(i, 4, (~i & 4))
#define HIGH_8(i) PICK(i, 8, (~i & 8))
/* a's lanes that have this bit change places with b's that lack it. */
#define EXCHANGE(a, b, bit)                                                                        \
    do {                                                                                           \
        vec low = SHUFFLE(a, b, EACH_PAIR(LOW_##bit));                                             \
        b = SHUFFLE(a, b, EACH_PAIR(HIGH_##bit));                                                  \
        a = low;                                                                                   \
    } while (0)
#define PAIRS(a, b) (SHUFFLE(a, b, EACH_PAIR(BLEND)) + swap(SHUFFLE(b, a, EACH_PAIR(BLEND))))

typedef real vec __attribute__((vector_size(WIDTH / 8)));
#if BITS == 32
typedef int32_t OWN(mask) __attribute__((vector_size(WIDTH / 8)));
#else
typedef int64_t OWN(mask) __attribute__((vector_size(WIDTH / 8)));
#endif

INLINE vec alternate(real re, real im) { return (vec){EACH_PAIR(BOTH)}; }
INLINE vec splat(real x) { return (vec){EACH_PAIR(SAME)}; }
INLINE vec plus(vec a, vec b) { return a + b; }
INLINE vec minus(vec a, vec b) { return a - b; }
INLINE vec times(vec a, vec b) { return a * b; }
INLINE vec over(vec a, vec b) { return a / b; }
INLINE vec madd(vec a, vec b, vec c) { return a * b + c; }
INLINE vec swap(vec a) { return SHUFFLE(a, a, EACH_PAIR(SWAPPED)); }
INLINE vec real_parts(vec a) { return SHUFFLE(a, a, EACH_PAIR(FIRSTS)); }
INLINE vec imaginary_parts(vec a) { return SHUFFLE(a, a, EACH_PAIR(SECONDS)); }
INLINE vec magnitude(vec a) { return (vec)((OWN(mask))a & ~(OWN(mask))splat((real)-0.0)); }

INLINE vec if_less(vec a, vec b, vec yes, vec no)
{
    OWN(mask) less = (OWN(mask))(a < b);
    return (vec)(((OWN(mask))yes & less) | ((OWN(mask))no & ~less));
}

typedef real OWN(vec256) __attribute__((vector_size(32)));
typedef real OWN(vec128) __attribute__((vector_size(16)));

/* The sum of a's 128-bit parts. Narrow additions have the shorter latency. */
INLINE OWN(vec128) OWN(narrow)(vec a)
{
#if WIDTH == 512
    union { vec whole; OWN(vec256) half[2]; } wide = {a};
    union { OWN(vec256) whole; OWN(vec128) half[2]; } parts = {wide.half[0] + wide.half[1]};
    return parts.half[0] + parts.half[1];
#elif WIDTH == 256
    union { vec whole; OWN(vec128) half[2]; } parts = {a};
    return parts.half[0] + parts.half[1];
#else
    return a;
#endif
}

/* Leaves the sum of the even lanes in lane 0, and of the odd ones in lane 1. */
INLINE OWN(vec128) OWN(fold)(vec a)
{
    OWN(vec128) v = OWN(narrow)(a);
#if BITS == 32
    v += (OWN(vec128)){v[2], v[3], v[0], v[1]};
#endif
    return v;
}

/* The sums of a's lanes and of b's, for little more than the price of one. */
INLINE void totals(real *sums, vec a, vec b)
{
    OWN(vec128) both = OWN(fold)(PAIRS(a, b));
    sums[0] = both[0];
    sums[1] = both[1];
}

INLINE real total(vec a)
{
    OWN(vec128) both = OWN(fold)(a);
    return both[0] + both[1];
}

/* totals() of LANES / 2 pairs at once, as one vector. It adds in the same order, so the bits agree.
 */
INLINE vec all_totals(const vec *re, const vec *im)
{
    vec v[LANES / 2];
    UNROLL for (int k = 0; k < LANES / 2; k++) v[k] = PAIRS(re[k], im[k]);
#if LANES > 8
    UNROLL for (int k = 0; k < 4; k++) v[k] = MERGE(v[k], v[k + 4], 8);
#endif
#if LANES > 4
    UNROLL for (int k = 0; k < 2; k++) v[k] = MERGE(v[k], v[k + 2], 4);
#endif
#if LANES > 2
    v[0] = MERGE(v[0], v[1], 2);
#endif
    return v[0];
}
#endif

INLINE vec get(const real *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* For a vector with several uses. The compiler might else load it for each, and loads are what
 * limits a sum of products. */
INLINE vec get_once(const real *from)
{
    vec v = get(from);
#if WIDTH >= 256 && defined(JX_X86)
    __asm__("" : "+v"(v));
#endif
    return v;
}

INLINE void put(real *to, vec v) { memcpy(to, &v, sizeof v); }
INLINE vec times_j(vec a) { return times(swap(a), alternate(-1, 1)); }

/* Both give b for a NaN. The compiler would compare and blend, which takes three times as long. */
#if WIDTH >= 256 && defined(JX_X86)
#define EXTREME(name, a, b)                                                                        \
    if (BITS == 32)                                                                                \
        __asm__(name "ps %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));                                  \
    else                                                                                           \
        __asm__(name "pd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));                                  \
    return a
INLINE vec smaller(vec a, vec b) { EXTREME("vmin", a, b); }
INLINE vec larger(vec a, vec b) { EXTREME("vmax", a, b); }
#undef EXTREME
#else
INLINE vec smaller(vec a, vec b) { return if_less(a, b, a, b); }
INLINE vec larger(vec a, vec b) { return if_less(b, a, a, b); }
#endif

/* One complex number in every place. */
INLINE vec each_place(const real *from)
{
#if WIDTH && BITS == 32
    typedef uint64_t pairs __attribute__((vector_size(WIDTH / 8)));
    uint64_t pair;
    memcpy(&pair, from, sizeof pair);
    return (vec)((pairs){0} + pair);
#else
    return alternate(from[0], from[1]);
#endif
}

/* Ones in the first `count` lanes and zeros after them. Any count is allowed. */
INLINE vec first_ones(ptrdiff_t count)
{
    static const real ramp[32] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    return get(ramp + 16 - (count < 0 ? 0 : count > LANES ? LANES : count));
}

/* So many reals, fewer than the lanes, and zeros after them. Nothing beyond them is read. */
INLINE vec get_first(const real *from, size_t count)
{
#if WIDTH == 512 && defined(JX_X86)
    return (vec)_mm512_maskz_loadu_ps((__mmask16)((1u << count * (BITS / 32)) - 1), from);
#elif WIDTH == 256 && defined(JX_X86)
    return (vec)_mm256_maskload_ps((const float *)from,
                                   (__m256i)(splat(0) < first_ones((ptrdiff_t)count)));
#else
    real lanes[LANES] = {0};
    for (size_t i = 0; i < count; i++)
        lanes[i] = from[i];
    return get(lanes);
#endif
}
