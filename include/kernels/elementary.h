/* Elementary functions of a vector's lanes. */

#if WIDTH == 0
INLINE vec OWN(exp)(vec x) { return alternate((real)exp(x.re), (real)exp(x.im)); }
INLINE vec OWN(log)(vec x) { return alternate((real)log(x.re), (real)log(x.im)); }
#else
#undef FRACTION
#undef UNIT_EXPONENT
#if BITS == 32
#define FRACTION 23 /* bits */
#define UNIT_EXPONENT (1 << FRACTION)
#else
#define FRACTION 52
#define UNIT_EXPONENT (1LL << FRACTION)
#endif

/* For |x| < 80, as 2^n exp(r) with a small r. */
INLINE vec OWN(exp)(vec x)
{
    static const real inverse_factorials[] = {
        1, 1, 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880.,
        1 / 3628800., 1 / 39916800.};
    const int last = BITS == 32 ? 6 : 11;
    vec rounder = splat((real)(3ULL << (FRACTION - 1)));
    vec n = madd(x, splat((real)1.4426950408889634), rounder); /* in its last bits */
    vec r = madd(minus(n, rounder), splat((real)-0.6931471805599453), x);
    vec sum = splat(inverse_factorials[last]);
    UNROLL for (int k = last; k--;) sum = madd(sum, r, splat(inverse_factorials[k]));
    return (vec)((OWN(mask))sum + ((OWN(mask))n - (OWN(mask))rounder) * UNIT_EXPONENT);
}

/* For a normal x > 0, as n log(2) + log(m) with m near 1. */
INLINE vec OWN(log)(vec x)
{
    const int last = BITS == 32 ? 3 : 8;
    vec rounder = splat((real)(3ULL << (FRACTION - 1))), one = splat(1);
    OWN(mask) n = ((OWN(mask))x - (OWN(mask))splat((real)0.7071067811865476)) >> FRACTION;
    vec m = (vec)((OWN(mask))x - n * UNIT_EXPONENT);
    vec s = over(minus(m, one), plus(m, one)), sum = splat((real)(2.0 / (2 * last + 1)));
    UNROLL for (int k = last; k--;) sum = madd(sum, times(s, s), splat((real)(2.0 / (2 * k + 1))));
    return madd(minus((vec)(n + (OWN(mask))rounder), rounder), splat((real)0.6931471805599453),
                times(s, sum));
}
#endif

INLINE vec OWN(root)(vec x)
{
#if WIDTH == 0
    return alternate((real)sqrt(x.re), (real)sqrt(x.im));
#elif defined(JX_X86) && WIDTH >= 256 /* the compiler would take one lane at a time */
    if (BITS == 32)
        __asm__("vsqrtps %0, %0" : "+v"(x));
    else
        __asm__("vsqrtpd %0, %0" : "+v"(x));
    return x;
#else
    UNROLL for (int i = 0; i < LANES; i++) x[i] = (real)sqrt(x[i]);
    return x;
#endif
}

INLINE vec OWN(within)(vec x, real most)
{
    return smaller(larger(x, splat(-most)), splat(most));
}

INLINE vec OWN(both_parts)(vec v) { return plus(v, swap(v)); }
