/* Detecting the symbols of one knot, for a vector of subcarriers. Each step runs over all of them,
 * so that the processor has many short and independent chains at hand. */

#undef TERMS
#define TERMS OWN(terms)
#undef PLACES
#define PLACES OWN(places)

/* A jx_carrier in this precision. */
typedef struct {
    real turn[2], back[2], dither[2], slope, spread, unsure, cancelled, echo, leverage;
} TERMS;

/* The symbols that have anything to look at. Arrays are by stream and then `step` of those, or by
 * symbol alone. All but the variances and the doubts have the carriers on them. */
typedef struct {
    size_t count, step;
    const size_t *symbols; /* their places in the window */
    const TERMS *terms; /* by symbol of the window, and stream */
    vec *samples;       /* by symbol and antenna */
    vec *matched, *means, *estimates, *variances, *rotors, *backs, *guesses, *doubts;
    vec *surprises, *levels, *data;
} PLACES;

/* Leaves each symbol's energy beside the nulls as its surprise. */
INLINE void OWN(load_samples)(const PLACES *p, const DESIGN *d, const jx_look *how, size_t at)
{
    const size_t M = how->antennas, K = how->subcarriers, left = at / 2 < K ? K - at / 2 : 0;
    const vec scale = splat((real)how->scale);
    for (size_t i = 0; i < p->count; i++) {
        const real *from = (const real *)how->grid + (2 * p->symbols[i] * K + (left ? at : 0)) * M;
        const real *data = (const real *)how->symbols[p->symbols[i]].data;
        vec *y = p->samples + i * M, energy = OWN(split_rows)((real *)y, LANES, from, M, left,
                                                              scale);
        for (size_t ahead = 2 * LANES * M; ahead < 3 * LANES * M; ahead += LINE)
            PREFETCH(from + ahead);
        energy = OWN(both_parts)(energy);
        for (size_t j = 0; j < d->null_count; j++)
            energy = minus(energy, OWN(norm)(OWN(heard_by)(d->nulls + j * d->null_step, y, M)));
        p->surprises[i] = times(energy, d->precision);
        p->data[i] = data ? get(data + at) : splat(0);
    }
}

/* A symbol that the channels were learned from has drawn them towards itself. This takes that out
 * of its matched filters, and leaves among the levels how much of its residual was fitted. */
INLINE void OWN(take_echoes)(const PLACES *p, const jx_look *how, size_t at)
{
    const size_t S = how->streams;
    const vec weight = get((const real *)how->weights + at), one = splat(1);
    for (size_t i = 0; i < p->count; i++) {
        vec fitted = splat(0);
        for (size_t s = 0, index = p->symbols[i] * S; s < S; s++, index++) {
            vec old = get(OWN(row_of)(how->learned, index) + at),
                *matched = p->matched + s * p->step;
            matched[i] = minus(matched[i], times(times(weight, splat(p->terms[index].echo)), old));
            fitted = madd(times(old, splat(p->terms[index].leverage)), old, fitted);
            p->guesses[s * p->step + i] = old;
        }
        fitted = smaller(times(weight, OWN(both_parts)(fitted)), splat(0.6f));
        p->levels[i] = over(one, minus(one, fitted));
    }
}

/* The linear estimates, and the energy beside the streams. */
INLINE void OWN(equalize)(const PLACES *p, const DESIGN *d, const jx_look *how, size_t at)
{
    const size_t M = how->antennas, S = how->streams, step = p->step;
    OWN(load_samples)(p, d, how, at);
    OWN(match)(&(FIELD){p->matched, step, 1}, &(FIELD){d->filters, M, 1}, S,
               &(FIELD){p->samples, M, 1}, p->count, M, 0);
    if (how->echoes)
        OWN(take_echoes)(p, how, at);
    OWN(match)(&(FIELD){p->means, step, 1}, &(FIELD){d->inverse, 1, S}, S,
               &(FIELD){p->matched, 1, step}, p->count, S, 0);
    for (size_t i = 0; i < p->count; i++) {
        vec explained = splat(0), more = how->echoes ? p->levels[i] : splat(1);
        for (size_t s = 0, own = i; s < S; s++, own += step) {
            vec z = times(p->means[own], d->lifts[s]);
            explained = madd(p->means[own], plus(p->matched[own], p->means[own]), explained);
            p->estimates[own] =
                how->echoes ? madd(more, minus(z, p->guesses[own]), p->guesses[own]) : z;
        }
        p->surprises[i] =
            times(minus(p->surprises[i], OWN(both_parts)(explained)), times(more, more));
    }
}

/* A place has its symbol's noise, unless far more than that lies beside its streams. */
INLINE void OWN(take_carriers)(const PLACES *p, const DESIGN *d, const jx_look *how, size_t at,
                               int with_rotors)
{
    const size_t S = how->streams;
    for (size_t i = 0; i < p->count; i++) {
        vec usual = splat((real)how->symbols[p->symbols[i]].level), surprise = p->surprises[i];
        p->levels[i] = if_less(times(d->odd, usual), surprise, times(d->share, surprise), usual);
    }
    for (size_t s = 0; s < S; s++) {
        const vec fixed = get(OWN(row_of)(how->ramps, s) + at), variance = d->variances[s];
        const vec place = get((const real *)how->places + at);
        const int sloped = how->senders[s].sloped;
        for (size_t i = 0, own = s * p->step; i < p->count; i++, own++) {
            const TERMS *terms = p->terms + p->symbols[i] * S + s;
            vec ramp = fixed;
            if (sloped)
                ramp = OWN(product)(ramp, OWN(rotation)(times(splat(terms->slope), place)));
            p->backs[own] = OWN(conj_product)(ramp, each_place(terms->back));
            p->variances[own] =
                madd(times(p->levels[i], splat(terms->spread)), variance, splat(terms->unsure));
            if (with_rotors)
                p->rotors[own] = OWN(product)(ramp, each_place(terms->turn));
        }
    }
}

/* Each lane lies between the two levels beside its nearest threshold. The further one's chance is
 * a logistic function, which a power follows to within 0.012. */
INLINE POSTERIOR OWN(as_pair)(vec z, vec variance, double unit, double top)
{
    vec rounder = splat(BITS == 32 ? (real)0x1.8p23 : (real)0x1.8p52), one = splat(1);
    vec steps = times(OWN(within)(z, (real)(top - unit)), splat((real)(0.5 / unit)));
    vec threshold = times(minus(plus(steps, rounder), rounder), splat((real)(2 * unit)));
    vec past = minus(z, threshold), half = splat((real)unit);
    vec q = larger(madd(magnitude(past), over(splat((real)(-0.16 * unit)), variance), one),
                   splat(0));
    UNROLL for (int k = 0; k < 3; k++) q = times(q, q);
    vec size = times(half, minus(one, q));
    return (POSTERIOR){if_less(past, splat(0), minus(threshold, size), plus(threshold, size)),
                       OWN(both_parts)(times(minus(half, size),
                                             times(plus(half, size), splat(0.5f)))),
                       one};
}

INLINE void OWN(guess_run)(const PLACES *p, size_t first, const jx_alphabet points, int reach)
{
    for (size_t own = first; own < first + p->count; own++) {
        vec z = OWN(product)(p->backs[own], p->estimates[own]);
        vec variance = times(splat(0.5f), p->variances[own]);
        POSTERIOR symbol = reach < 0 ? OWN(as_pair)(z, variance, points.unit, points.top)
                                     : OWN(as_points)(z, variance, &points, reach);
        p->guesses[own] = OWN(product)(p->rotors[own], symbol.mean);
        p->doubts[own] = times(splat((real)points.dims), symbol.doubt);
    }
}

/* Each symbol's mean and variance, as a point of its constellation. */
TARGET static void OWN(guess_symbols)(const PLACES p, const jx_sender *senders, size_t streams)
{
    for (size_t s = 0; s < streams; s++) {
        const jx_alphabet points = senders[s].points;
        const int reach = senders[s].reach;
        if (!points.size && points.dims == 2 && (!reach || points.top <= points.unit))
            OWN(guess_run)(&p, s * p.step, points, -1);
        else
            OWN(guess_run)(&p, s * p.step, points, reach < 0 ? 0 : reach);
    }
}

/* Each stream's Gaussian posterior, once the others' have been moved to their constellations'. For
 * two streams this is exact, and so it is for any number of sure ones. `spare` has S vectors.
 * The variances that the model alone gives are left in `matched`. */
INLINE void OWN(cancel_streams)(const PLACES *p, const DESIGN *d, const jx_look *how, vec *spare)
{
    const size_t S = how->streams, step = p->step;
    const vec one = splat(1), least = splat((real)1e-6), mistrust = splat(0.5f);
    OWN(guess_symbols)(*p, how->senders, S);
    for (size_t s = 0; s < S; s++)
        for (size_t i = 0, own = s * step; i < p->count; i++, own++) {
            vec share = over(one, plus(one, p->variances[own]));
            vec usual = times(p->variances[own], share);
            vec formed = splat(p->terms[p->symbols[i] * S + s].cancelled);
            p->guesses[own] = times(formed,
                                    minus(p->guesses[own], times(share, p->estimates[own])));
            p->doubts[own] = madd(times(formed, alternate(1, 0)), minus(p->doubts[own], usual),
                                  usual);
        }
    OWN(match)(&(FIELD){p->matched, step, 1}, &(FIELD){d->gram, 1, S}, S,
               &(FIELD){p->guesses, 1, step}, p->count, S, 0);
    for (size_t s = 0; s < S; s++) {
        const vec gram = d->gram[s * S + s], alone = over(one, plus(gram, one));
        const vec before = real_parts(d->inverse[s * S + s]), gain = larger(minus(one, before),
                                                                            least);
        for (size_t j = 0; j < S; j++)
            spare[j] = j == s ? splat(0) : OWN(norm)(d->gram[s * S + j]);
        for (size_t i = 0, own = s * step; i < p->count; i++, own++) {
            const TERMS *terms = p->terms + p->symbols[i] * S + s;
            vec left = splat((real)1e-30); /* of the others' doubts, now and before */
            for (size_t j = 0; j < S; j++)
                left = madd(spare[j], p->doubts[j * step + i], left);
            vec now = madd(minus(before, alone), over(real_parts(left), imaginary_parts(left)),
                           alone);
            now = smaller(larger(now, times(splat(0.5f), alone)),
                          times(splat(0.5f), plus(before, one)));
            vec lift = over(one, larger(minus(one, now), least));
            vec others = minus(p->matched[own], OWN(conj_product)(gram, p->guesses[own]));
            vec z = times(lift, minus(times(p->estimates[own], gain), times(alone, others)));
            /* Streams that are wrong together confirm each other, so a move counts as noise too. */
            vec back = each_place(terms->back);
            vec moved = times(OWN(norm)(back), OWN(norm)(minus(z, p->estimates[own])));
            p->matched[own] = madd(times(p->levels[i], splat(terms->spread)), times(now, lift),
                                   splat(terms->unsure));
            p->variances[own] = madd(mistrust, moved, p->matched[own]);
            p->estimates[own] = z;
        }
    }
}
