/* One look at a window's symbols, a vector of subcarriers at a time: detect, cancel, and either
 * give the estimates or gather what they teach. `at` is the vector's place in a whole row, and
 * `own` in the rows that start with the look. */

INLINE void OWN(put_sample)(const PLACES *p, const DESIGN *d, const jx_look *how, size_t at,
                            size_t own, real *tallies)
{
    const size_t S = how->streams;
    for (size_t i = 0; i < p->count; i++)
        put(OWN(row_of)(how->surprises, p->symbols[i]) + own, OWN(pair_of)(p->surprises[i],
                                                                           d->free));
    for (size_t s = 0; s < S; s++) {
        const vec ramp = get(OWN(row_of)(how->ramps, s) + at);
        OWN(add_to)(tallies + s * LINE,
                    times(d->inverse[s * S + s], plus(d->gram[s * S + s], splat(1))));
        for (size_t i = 0; i < p->count; i++) {
            put(OWN(row_of)(how->estimates, p->symbols[i] * S + s) + own,
                OWN(conj_product)(ramp, p->estimates[s * p->step + i]));
            put(OWN(row_of)(how->variances, p->symbols[i] * S + s) + own, d->variances[s]);
        }
    }
}

INLINE void OWN(put_estimates)(const PLACES *p, const jx_look *how, size_t own, real *tallies)
{
    const size_t S = how->streams, middle = p->count / 2;
    for (size_t s = 0; s < S; s++) {
        const vec v = (how->cancels ? p->matched : p->variances)[s * p->step + middle],
            one = splat(1);
        OWN(add_to)(tallies + s * LINE, times(p->data[middle], over(OWN(pair_of)(v, one),
                                                                    madd(alternate(1, 0), v,
                                                                         one))));
        for (size_t i = 0, at = s * p->step; i < p->count; i++, at++) {
            put(OWN(row_of)(how->estimates, p->symbols[i] * S + s) + own,
                OWN(product)(p->backs[at], p->estimates[at]));
            put(OWN(row_of)(how->variances, p->symbols[i] * S + s) + own,
                times(times(splat(0.5f), p->data[i]), p->variances[at]));
        }
    }
}

INLINE void OWN(look_at_knot)(const PLACES *p, const DESIGN *d, const LESSON *l, const jx_look *how,
                              const jx_knot *knot, size_t at, size_t own)
{
    real *tallies = (real *)how->tallies + (size_t)(knot - how->knots) * how->streams * LINE;
    OWN(equalize)(p, d, how, at);
    if (how->task == JX_SAMPLE) {
        OWN(put_sample)(p, d, how, at, own, tallies);
        return;
    }
    OWN(take_carriers)(p, d, how, at, how->cancels || how->task == JX_LEARN);
    if (how->cancels)
        OWN(cancel_streams)(p, d, how, l->moments);
    if (how->task == JX_LEARN) {
        OWN(guess_symbols)(*p, how->senders, how->streams);
        OWN(weigh_symbols)(l, p, d, how, at, tallies);
        OWN(add_gradient)(l, p, d, how, knot, own);
        if (how->residuals.data)
            OWN(put_residuals)(p, d, how, own);
    } else if (p->count) {
        OWN(put_estimates)(p, how, own, tallies);
    }
}

INLINE vec *OWN(take_work)(vec **work, size_t count) { return (*work += count) - count; }

INLINE void OWN(look_at)(const jx_look *given, size_t streams)
{
    jx_look how = *given;
    how.streams = streams;
    const size_t M = how.antennas, S = how.streams, T = how.knots[how.knot_count - 1].end;
    TERMS *terms = (TERMS *)how.work;
    size_t *listed = (size_t *)((real *)how.work + 2 * T * S * LINE), *ends = listed + T, count = 0;
    vec *work = (vec *)((real *)how.work + (2 * S + 1) * T * LINE);
#define TAKE(count) OWN(take_work)(&work, count)
    DESIGN d = {.filters = TAKE(S * M)};
    PLACES p = {.step = T, .terms = terms};
    LESSON l = {.step = S + T};
    d.channels = TAKE(S * M), p.samples = TAKE((T + 1) * M), l.gradient = TAKE(S * M);
    d.gram = TAKE(S * S), d.inverse = TAKE(S * S), d.root = TAKE(S * S);
    d.lifts = TAKE(S), d.variances = TAKE(S), l.moments = TAKE(2 * S * S),
        l.sent = TAKE(S * l.step);
    p.matched = TAKE(S * T), p.means = TAKE(S * T), p.estimates = TAKE(S * T);
    p.variances = TAKE(S * T), p.rotors = TAKE(S * T), p.backs = TAKE(S * T);
    p.guesses = TAKE(S * T), p.doubts = TAKE(S * T);
    p.surprises = TAKE(T), p.levels = TAKE(T), p.data = TAKE(T);
#undef TAKE
    for (size_t i = 0; i < T * S; i++) {
        const jx_carrier c = how.carriers[i];
        terms[i] = (TERMS){{(real)c.turn.re, (real)c.turn.im}, {(real)c.back.re, (real)c.back.im},
                           {(real)c.dither.re, (real)c.dither.im}, (real)c.slope, (real)c.spread,
                           (real)c.unsure, (real)c.cancelled, (real)c.echo, (real)c.leverage};
    }
    for (size_t n = 0, t = 0; n < how.knot_count; ends[n++] = count)
        for (; t < how.knots[n].end; t++)
            if (how.symbols[t].data ? how.task != JX_LEARN || how.symbols[t].weight > 0
                                    : how.symbols[t].pilots && how.task != JX_DECIDE)
                listed[count++] = t;
    for (size_t own = 0, at = 2 * how.first; own < 2 * how.count; own += LANES, at += LANES)
        for (size_t n = 0; n < how.knot_count; n++) {
            p.symbols = listed + (n ? ends[n - 1] : 0),
                p.count = (size_t)(listed + ends[n] - p.symbols);
            if (!n || how.shapes > 1) {
                OWN(make_design)(&d, &how, how.knots + n, at, own, M, S);
                if (how.task == JX_LEARN && how.residuals.data)
                    OWN(take_root)(&d, S);
            }
            OWN(look_at_knot)(&p, &d, &l, &how, how.knots + n, at, own);
        }
}

/* Few streams leave the loops over them too short to pay for themselves. */
TARGET static void OWN(look)(const jx_look *how)
{
#if WIDTH >= 256 && BITS == 32
    if (how->streams == 1)
        OWN(look_at)(how, 1);
    else if (how->streams == 2)
        OWN(look_at)(how, 2);
    else
#endif
        OWN(look_at)(how, how->streams);
}
