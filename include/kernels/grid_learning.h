/* What the symbols of one knot teach, for a vector of subcarriers. */

#undef LESSON
#define LESSON OWN(lesson)

typedef struct {
    vec *sent; /* a row for each stream: a number for each channel, then its weighted symbols */
    vec *moments, *gradient;
    size_t step;
} LESSON;

/* The residual is y - H x, where x lies between the symbols' means and the Gaussian ones by the
 * trust. This leaves x in `backs`; in `matched`, roots whose products are the covariance of two
 * symbols over the Gaussian one; and among the levels, the weights of the data. */
INLINE void OWN(weigh_symbols)(const LESSON *l, const PLACES *p, const DESIGN *d,
                               const jx_look *how, size_t at, real *tallies)
{
    const size_t S = how->streams;
    const vec one = splat(1), usual = get((const real *)how->weights + at);
    for (size_t i = 0; i < p->count; i++) {
        const jx_symbol *symbol = &how->symbols[p->symbols[i]];
        p->levels[i] = times(times(p->data[i], usual),
                             over(splat((real)(symbol->weight * symbol->level)), p->levels[i]));
        p->surprises[i] = madd(minus(one, p->data[i]), usual, p->levels[i]);
    }
    for (size_t s = 0; s < S; s++) {
        const vec trust = splat((real)how->senders[s].trust);
        const vec sure = over(one, real_parts(d->inverse[s * S + s]));
        vec tally = splat(0), doubts = tally;
        for (size_t i = 0, own = s * p->step; i < p->count; i++, own++) {
            const size_t index = p->symbols[i] * S + s;
            vec data = p->data[i], x = times(data, p->guesses[own]), weight = p->surprises[i];
            vec doubt = times(data, p->doubts[own]), v = p->variances[own];
            vec lost = over(madd(doubt, v, doubt), v); /* of the Gaussian variance */
            put(OWN(row_of)(how->learned, index) + at, x);
            if (how->symbols[p->symbols[i]].pilots)
                x = plus(x, OWN(product)(p->rotors[own],
                                         get(OWN(row_of)(how->pilots, index) + at)));
            p->backs[own] = madd(times(data, minus(one, trust)), minus(p->means[own], x), x);
            l->sent[s * l->step + S + i] = times(weight, x);
            tally = madd(times(weight, OWN(norm)(x)), madd(lost, alternate(0, -1), one), tally);
            p->doubts[own] = doubt = times(times(OWN(norm)(p->rotors[own]), doubt), sure);
            doubts = madd(p->levels[i], doubt, doubts);
            if (S > 1)
                p->matched[own] = OWN(root)(magnitude(times(doubt, smaller(lost, splat(3)))));
        }
        OWN(add_to)(tallies + s * LINE, tally);
        l->moments[S * S + s * S + s] = doubts;
    }
}

/* The knot's gradient is one sum, over its samples and, with the moments, over the channels. */
INLINE void OWN(add_gradient)(const LESSON *l, const PLACES *p, const DESIGN *d, const jx_look *how,
                              const jx_knot *knot, size_t own)
{
    const size_t M = how->antennas, S = how->streams, step = how->sums.stride / sizeof(real);
    vec *doubts = l->moments + S * S, weight = splat(0);
    OWN(match)(&(FIELD){l->moments, S, 1}, &(FIELD){l->sent + S, l->step, 1}, S,
               &(FIELD){p->backs, p->step, 1}, S, p->count, 0);
    for (size_t i = 0; i < p->count; i++)
        weight = plus(weight, p->levels[i]);
    for (size_t s = 0; s < S; s++)
        for (size_t j = 0; j < s; j++) {
            vec sum = splat(0);
            for (size_t i = 0; i < p->count; i++)
                sum = madd(times(p->levels[i], p->matched[s * p->step + i]),
                           p->matched[j * p->step + i], sum);
            doubts[s * S + j] = doubts[j * S + s] = sum;
        }
    for (size_t j = 0; j < S; j++) {
        const vec trust = splat((real)how->senders[j].trust);
        for (size_t s = 0; s < S; s++) {
            vec doubt = madd(trust, minus(doubts[j * S + s], weight), weight);
            vec moment = madd(doubt, d->inverse[j * S + s], l->moments[s * S + j]);
            l->sent[s * l->step + j] = times(alternate(-1, 1), moment);
        }
    }
    OWN(match)(&(FIELD){l->gradient, M, 1}, &(FIELD){l->sent, l->step, 1}, S,
               &(FIELD){d->channels, 1, M}, M, S + p->count, 0);
    for (size_t q = 0; q < JX_SHAPES && q < how->knot_count; q++) {
        const vec shape = splat((real)knot->shapes[q]);
        real *to = OWN(row_of)(how->sums, q * S * M) + own;
        for (size_t i = 0; i < S * M; i++, to += step)
            put(to, madd(shape, l->gradient[i], knot == how->knots ? splat(0) : get(to)));
    }
}

/* y - H x, for symbols x that lie a deviation from those that were taken. Its covariance is then
 * the noise's, however doubtful they are. */
INLINE void OWN(put_residuals)(const PLACES *p, const DESIGN *d, const jx_look *how, size_t own)
{
    const size_t M = how->antennas, S = how->streams;
    const vec one = splat(1);
    for (size_t s = 0; s < S; s++)
        for (size_t i = 0, at = s * p->step; i < p->count; i++, at++) {
            const TERMS *terms = p->terms + p->symbols[i] * S;
            vec share = madd(splat((real)how->senders[s].trust), minus(p->doubts[at], one), one);
            vec away = splat(0);
            for (size_t j = 0; j <= s; j++)
                away = plus(away, OWN(product)(each_place(terms[j].dither), d->root[s * S + j]));
            away = times(times(p->data[i], OWN(root)(magnitude(share))), away);
            p->backs[at] = OWN(conj)(plus(p->backs[at], away));
        }
    for (size_t i = 0; i < p->count; i++) {
        vec *signal = p->samples + p->count * M;
        OWN(match)(&(FIELD){signal, 0, 1}, &(FIELD){p->backs + i, 0, p->step}, 1,
                   &(FIELD){d->channels, 1, M}, M, S, 0);
        for (size_t m = 0; m < M; m++)
            put(OWN(row_of)(how->residuals, p->symbols[i] * M + m) + own,
                minus(p->samples[i * M + m], signal[m]));
    }
}
