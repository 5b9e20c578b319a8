/* Joint detection on an OFDM grid. Each place has a channel of its own, so each lane solves its own
 * small system. A Hermitian matrix is its lower triangle, by pair. */

#undef PAIR
#undef PLACES
#define PAIR(s, j) ((s) * ((s) + 1) / 2 + (j))
#define PLACES OWN(places)

/* One vector of places in one symbol. Most members have a vector for each stream. */
typedef struct {
    size_t S, M;
    vec *h;        /* by stream and antenna, before the rotors; then the received vector */
    vec *gram;     /* conj(h_s) h_j after the rotors; row S is conj(matched filter) */
    vec *inverse;  /* the same shape: minus the symbols' covariance, and conj(their estimate) */
    vec *rotors, *x, *z, *v, *errors, *doubts, *precisions, *pulls, *column, *along;
    vec floor, data, pilot, k;
} PLACES;

/* conj(a) b_j, summed over the antennas, for `count` adjacent b. */
INLINE void OWN(gram_tile)(vec *out, const vec *a, const vec *b, size_t M, int count)
{
    vec same[4], crossed[4];
    UNROLL for (int j = 0; j < count; j++) same[j] = crossed[j] = splat(0);
    for (size_t m = 0; m < M; m++) {
        vec own = a[m], swapped = swap(own);
        UNROLL for (int j = 0; j < count; j++) {
            vec other = get_once((const real *)(b + j * M + m));
            same[j] = madd(own, other, same[j]);
            crossed[j] = madd(swapped, other, crossed[j]);
        }
    }
    UNROLL for (int j = 0; j < count; j++) out[j] = OWN(closed)(same[j], crossed[j]);
}

INLINE void OWN(make_gram)(const PLACES *p)
{
    for (size_t s = 0; s <= p->S; s++) {
        size_t j = 0, count = s < p->S ? s + 1 : s;
        vec *row = p->gram + PAIR(s, 0);
        const vec *own = p->h + s * p->M;
        for (; j + 4 <= count; j += 4)
            OWN(gram_tile)(row + j, own, p->h + j * p->M, p->M, 4);
        if (count - j == 3)
            OWN(gram_tile)(row + j, own, p->h + j * p->M, p->M, 3);
        else if (count - j == 2)
            OWN(gram_tile)(row + j, own, p->h + j * p->M, p->M, 2);
        else if (count - j == 1)
            OWN(gram_tile)(row + j, own, p->h + j * p->M, p->M, 1);
        for (j = 0; j < count; j++) {
            row[j] = OWN(product)(p->rotors[j], row[j]);
            if (s < p->S)
                row[j] = OWN(conj_product)(p->rotors[s], row[j]);
        }
    }
}

/* The sweep operator, on each stream in turn. No pivot is below its prior's precision. */
INLINE void OWN(invert)(const PLACES *p)
{
    size_t S = p->S;
    vec *a = p->inverse, *column = p->column, *turned = column + S + 1;
    for (size_t pivot = 0; pivot < S; pivot++) {
        vec share = over(splat(1), larger(real_parts(a[PAIR(pivot, pivot)]), p->precisions[pivot]));
        for (size_t i = 0; i <= S; i++) { /* conj of the pivot's column, and j times that */
            column[i] = i < pivot ? a[PAIR(pivot, i)] : OWN(conj)(a[PAIR(i, pivot)]);
            turned[i] = times_j(column[i]);
        }
        for (size_t i = 0; i <= S; i++) {
            if (i == pivot)
                continue;
            vec scaled = times(share, column[i]), *row = a + PAIR(i, 0);
            vec re = minus(splat(0), real_parts(scaled)), im = imaginary_parts(scaled);
            for (size_t j = 0; j <= i && j < S; j++)
                row[j] = madd(re, column[j], madd(im, turned[j], row[j]));
            if (i < pivot)
                a[PAIR(pivot, i)] = scaled;
            else
                row[pivot] = OWN(conj)(scaled);
        }
        a[PAIR(pivot, pivot)] = times(alternate(-1, 0), share);
    }
}

/* At a pilot the other streams are known, so a matched filter is all that it takes. Streams that
 * share it would each correct the whole of its error, so for learning their steps are damped. */
INLINE void OWN(match_pilots)(const PLACES *p, int last)
{
    for (size_t s = 0; s < p->S; s++) {
        vec tiny = splat((real)1e-12), own = plus(real_parts(p->gram[PAIR(s, s)]), tiny);
        vec left = OWN(conj)(p->gram[PAIR(p->S, s)]), shared = splat(0);
        for (size_t j = 0; j < p->S; j++) {
            vec leak = j <= s ? OWN(product)(p->gram[PAIR(s, j)], p->x[j])
                              : OWN(conj_product)(p->gram[PAIR(j, s)], p->x[j]);
            left = minus(left, leak);
            if (j != s && !last)
                shared = plus(shared, magnitude(OWN(both_parts)(times(p->x[s], leak))));
        }
        shared = over(shared, times(splat(2), plus(OWN(norm)(p->x[s]), tiny)));
        p->z[s] = plus(p->x[s], over(left, plus(own, shared)));
        p->v[s] = over(p->floor, own);
    }
}

/* Expectation propagation. Its first round is linear MMSE. */
INLINE void OWN(detect_data)(const PLACES *p, const jx_look *how, const jx_complex *unsure)
{
    size_t S = p->S;
    vec one = splat(1), zero = splat(0), sharp = over(one, p->floor), *matched = p->gram + PAIR(S,
                                                                                                0);
    for (size_t s = 0; s < S; s++) { /* the last fit holds some of each place's own noise */
        vec held = times(times(splat((real)p->M), p->errors[s]), OWN(conj)(p->x[s]));
        matched[s] = times(sharp, minus(matched[s], held));
        p->precisions[s] = one;
        p->pulls[s] = zero;
    }
    for (int round = 0; round < how->rounds; round++) {
        for (size_t i = 0; i < PAIR(S, 0); i++)
            p->inverse[i] = times(sharp, p->gram[i]);
        for (size_t s = 0; s < S; s++) {
            p->inverse[PAIR(s, s)] = plus(p->inverse[PAIR(s, s)], p->precisions[s]);
            p->inverse[PAIR(S, s)] = plus(matched[s], OWN(conj)(p->pulls[s]));
        }
        OWN(invert)(p);
        for (size_t s = 0; s < S; s++) {
            const jx_sender *sender = how->streams + s;
            vec own = minus(zero, real_parts(p->inverse[PAIR(s, s)]));
            vec kept = larger(minus(one, times(p->precisions[s], own)), splat((real)1e-6));
            vec gain = over(one, kept), plain = times(own, gain);
            vec z = times(gain, minus(OWN(conj)(p->inverse[PAIR(S, s)]), times(own, p->pulls[s])));
            vec along = madd(times(splat((real)(sender->focus - 1)), p->errors[s]), sharp, one);
            vec v = madd(plain, along,
                         madd(times(p->k, p->k), splat((real)unsure[s].im),
                              splat((real)unsure[s].re)));
            vec half = times(splat((real)0.5), v), parts = alternate(1, sender->points.dims - 1);
            POSTERIOR symbol = OWN(as_points)(
                times(parts, z), half, &sender->points,
                OWN(reach)(sender->points.top > 4 * sender->points.unit
                               ? fmax(total(times(p->data, half)) / 2,
                                      0.3 * sender->points.unit * sender->points.unit) : 1,
                           sender->points.unit, sender->points.top));
            vec doubt = larger(times(splat((real)sender->points.dims), symbol.doubt), zero);
            if (round + 1 < how->rounds) { /* its doubt counts as half the linear one at least */
                vec weight = over(one, plain);
                vec more = over(one,
                                smaller(larger(madd(doubt, weight, doubt), splat((real)0.5)), one));
                p->precisions[s] = madd(minus(more, one), weight, more);
                p->pulls[s] = madd(minus(symbol.mean, z), weight,
                                   times(symbol.mean, p->precisions[s]));
                continue;
            }
            p->x[s] = if_less(zero, p->data, symbol.mean, p->x[s]);
            p->z[s] = if_less(zero, p->data, z, p->z[s]);
            p->v[s] = if_less(zero, p->data, v, p->v[s]);
            p->doubts[s] = if_less(zero, p->data, doubt, zero);
        }
    }
}

/* Add the symbols' covariance to the sums over time. Returns the energy that it stands for. */
INLINE vec OWN(add_doubts)(const PLACES *p, jx_matrix sums, size_t at, const jx_symbol *symbol,
                           double scale)
{
    vec energy = splat(0), *roots = p->column, *turned = roots + p->S;
    for (size_t s = 0; s < p->S; s++) {
        roots[s] = OWN(root)(over(p->doubts[s], magnitude(real_parts(p->inverse[PAIR(s, s)]))));
        turned[s] = times(times(roots[s], splat((real)(1 / scale))), p->rotors[s]);
        for (size_t j = 0; j <= s; j++) {
            vec entry = minus(splat(0), p->inverse[PAIR(s, j)]);
            vec both = times(times(roots[s], roots[j]), splat(j < s ? 2 : 1));
            energy = madd(times(both, entry), p->gram[PAIR(s, j)], energy);
            entry = OWN(conj_product)(turned[j], OWN(product)(turned[s], entry));
            UNROLL for (size_t power = 0; power < JX_POWERS; power++)
                OWN(add_to)(OWN(row_of)(sums, PAIR(s, j) * JX_POWERS + power) + at,
                            times(splat((real)symbol->powers[power]), entry));
        }
    }
    return energy;
}

/* Write what the soft symbols leave of the received vector, and return its energy. */
INLINE vec OWN(put_residue)(const PLACES *p, jx_matrix residues, size_t at)
{
    vec energy = splat(0), used = plus(p->data, p->pilot), *re = p->column, *im = re + p->S;
    for (size_t s = 0; s < p->S; s++) {
        vec sent = OWN(product)(p->rotors[s], p->x[s]);
        re[s] = real_parts(sent);
        im[s] = imaginary_parts(sent);
    }
    for (size_t m = 0; m < p->M; m++) {
        vec by_re = splat(0), by_im = by_re;
        for (size_t s = 0; s < p->S; s++) {
            by_re = madd(re[s], p->h[s * p->M + m], by_re);
            by_im = madd(im[s], p->h[s * p->M + m], by_im);
        }
        vec left = times(used, minus(p->h[p->S * p->M + m], OWN(joined)(by_re, by_im)));
        put(OWN(row_of)(residues, m) + at, left);
        energy = madd(left, left, energy);
    }
    return energy;
}

INLINE void OWN(tally)(const PLACES *p, real *sums, size_t s, vec u, int last)
{
    vec sharp = over(splat(1), p->v[s]), x = p->x[s];
    vec data = times(p->data, alternate(1, 0)), pilot = times(p->pilot, alternate(0, 1));
    if (last) {
        vec miss = plus(OWN(norm)(minus(p->z[s], x)), p->doubts[s]), kinds = plus(data, pilot);
        OWN(add_to)(sums + JX_MISS * LINE, times(kinds, times(miss, sharp)));
        OWN(add_to)(sums + JX_MSE * LINE, over(kinds, plus(splat(1), sharp)));
        return;
    }
    vec weight = times(sharp, madd(pilot, OWN(norm)(x), data));
    vec product = times(times(plus(p->data, p->pilot), sharp), OWN(conj_product)(x, p->z[s]));
    vec turn = madd(u, madd(u, p->along[2 * s + 1], p->along[2 * s]), alternate(1, 0));
    turn = times(turn, OWN(both_parts)(weight));
    OWN(add_to)(sums + JX_WEIGHT * LINE, weight);
    OWN(add_to)(sums + JX_WEIGHT_K * LINE, times(weight, p->k));
    OWN(add_to)(sums + JX_WEIGHT_KK * LINE, times(times(weight, p->k), p->k));
    OWN(add_to)(sums + JX_PRODUCT * LINE, product);
    OWN(add_to)(sums + JX_PRODUCT_K * LINE, times(product, p->k));
    OWN(add_to)(sums + JX_TURN * LINE, turn);
    OWN(add_to)(sums + JX_TURN_K * LINE, times(turn, p->k));
}

/* How much of each stream's later shapes lies along its first. */
INLINE void OWN(project_shapes)(const PLACES *p, const real *planes, size_t width)
{
    for (size_t s = 0, plane = p->M * width; s < p->S; s++, planes += JX_SHAPES * plane) {
        vec size = splat((real)0.5e-12), zero = splat(0);
        vec same[2] = {zero, zero}, crossed[2] = {zero, zero};
        for (const real *at = planes; at < planes + plane; at += width) {
            vec first = get(at);
            size = madd(first, first, size);
            UNROLL for (int q = 0; q < 2; q++) {
                same[q] = madd(first, get(at + (q + 1) * plane), same[q]);
                crossed[q] = madd(swap(first), get(at + (q + 1) * plane), crossed[q]);
            }
        }
        UNROLL for (int q = 0; q < 2; q++)
            p->along[2 * s + q] = over(OWN(closed)(same[q], crossed[q]), OWN(both_parts)(size));
    }
}

/* The two factors whose product is what the doubts add to the residues' covariance. */
INLINE void OWN(put_doubtful)(const PLACES *p, const jx_strip *strip, jx_matrix residues, size_t at)
{
    size_t width = strip->lines * LINE, plane = p->M * width;
    const real *planes = (const real *)strip->planes + at;
    for (size_t s = 0; s < p->S; s++) {
        for (size_t j = 0; j < p->S; j++) {
            vec sum = get(OWN(row_of)(strip->doubts, (j < s ? PAIR(s, j) : PAIR(j, s)) * JX_POWERS)
                          + at);
            p->column[2 * j] = real_parts(sum);
            p->column[2 * j + 1] = times(splat(j < s ? -1 : 1), imaginary_parts(sum));
        }
        for (size_t m = 0; m < p->M; m++) {
            real *to = OWN(row_of)(residues, m) + (strip->count + s) * width + at;
            vec by_re = splat(0), by_im = by_re;
            for (size_t j = 0; j < p->S; j++) {
                vec h = get(planes + j * JX_SHAPES * plane + m * width);
                by_re = madd(p->column[2 * j], h, by_re);
                by_im = madd(p->column[2 * j + 1], h, by_im);
            }
            put(to, OWN(joined)(by_re, by_im));
            put(to + p->S * width, get(planes + s * JX_SHAPES * plane + m * width));
        }
    }
}

/* The samples that the next strip has where this one has a vector of places in symbol n. */
INLINE void OWN(fetch_ahead)(const jx_strip *strip, size_t n, size_t at)
{
    size_t size = strip->antennas * sizeof(real);
    uintptr_t first = strip->ahead + strip->symbols[n].index * strip->symbol_size + at * size;
    for (size_t done = 0; done < LANES * size; done += JX_LINE)
        PREFETCH((const char *)(first + done));
}

/* Each stream's channel, its error, its rotor and its symbol in one symbol's places. */
INLINE void OWN(take_places)(PLACES *p, const jx_strip *strip, const jx_look *how, size_t n,
                             size_t at)
{
    const jx_symbol *symbol = strip->symbols + n;
    size_t width = strip->lines * LINE, plane = p->M * width;
    const real *from = (const real *)strip->planes + at;
    vec u = splat((real)symbol->powers[1]), *h = p->h;
    vec quiet = splat((real)(how->scale * symbol->quiet));
    vec kinds = get(OWN(row_of)(how->kinds, symbol->index) + at);
    p->data = how->rounds ? real_parts(kinds) : splat(0);
    p->pilot = imaginary_parts(kinds);
    p->floor = splat(1);
    for (size_t s = 0; s < p->S; s++, from += 2 * plane) {
        vec error = splat(0);
        for (const real *end = from + plane; from < end; from += width)
            *h++ = madd(u, madd(u, get(from + 2 * plane), get(from + plane)), get(from));
        UNROLL for (size_t power = JX_POWERS; power--;)
            error = madd(error, u, get(OWN(row_of)(how->errors, s * JX_POWERS + power) + at));
        p->x[s] = get(OWN(row_of)(strip->means, symbol->index * p->S + s) + at);
        p->rotors[s] = times(quiet, get(OWN(row_of)(strip->rotors, symbol->index * p->S + s) + at));
        p->errors[s] = times(times(splat((real)how->error_scale), OWN(norm)(p->rotors[s])),
                             larger(real_parts(error), splat(0)));
        p->floor = plus(p->floor, p->errors[s]);
        p->z[s] = p->doubts[s] = splat(0);
        p->v[s] = splat(1);
    }
    from += n * plane;
    quiet = times(quiet, splat((real)strip->scale));
    for (size_t m = 0; m < p->M; m++)
        h[m] = times(quiet, get(from + m * width));
    OWN(fetch_ahead)(strip, n, at);
}

INLINE void OWN(look_at)(const jx_strip *strip_, const jx_look *how_, size_t S)
{
    const jx_strip strip = *strip_;
    const jx_look how = *how_;
    size_t width = strip.lines * LINE;
    PLACES p = {.S = S, .M = strip.antennas, .h = (vec *)strip.work};
    vec **singles[] = {&p.rotors, &p.x, &p.z, &p.v, &p.errors, &p.doubts, &p.precisions, &p.pulls};
    p.gram = p.h + (S + 1) * p.M;
    p.inverse = p.gram + PAIR(S + 1, 0);
    p.along = p.inverse + PAIR(S + 1, 0);
    p.column = p.along + 2 * S;
    UNROLL for (size_t i = 0; i < 8; i++) *singles[i] = p.column + 2 * (S + 1) + i * S;
    for (size_t at = 0; at < width; at += LANES) {
        p.k = get((const real *)how.k + at);
        if (!how.last) {
            OWN(project_shapes)(&p, (const real *)strip.planes + at, width);
            for (size_t i = 0; i < (how.rounds ? PAIR(S, 0) * JX_POWERS : 0); i++)
                put(OWN(row_of)(strip.doubts, i) + at, splat(0));
        }
        for (size_t n = 0; n < strip.count; n++) {
            const jx_symbol *symbol = strip.symbols + n;
            size_t first = symbol->index * S;
            real *tallies = (real *)how.tallies + first * JX_TALLIES * LINE, counts[2];
            OWN(take_places)(&p, &strip, &how, n, at);
            totals(counts, p.data, p.pilot);
            OWN(make_gram)(&p);
            if (counts[1])
                OWN(match_pilots)(&p, how.last);
            if (counts[0])
                OWN(detect_data)(&p, &how, how.unsure + first);
            for (size_t s = 0; s < S; s++) {
                OWN(tally)(&p, tallies + s * JX_TALLIES * LINE, s, splat((real)symbol->powers[1]),
                           how.last);
                put(OWN(row_of)(strip.means, first + s) + at,
                    how.last ? times(p.data, p.z[s]) : p.x[s]);
                if (how.last)
                    put(OWN(row_of)(strip.rotors, first + s) + at,
                        times(times(p.data, splat((real)0.5)), p.v[s]));
            }
            if (how.last)
                continue;
            vec energy = OWN(put_residue)(&p, how.residues, n * width + at);
            if (counts[0])
                energy = plus(energy, OWN(add_doubts)(&p, strip.doubts, at, symbol, how.scale));
            OWN(add_to)(tallies + JX_RESIDUE * LINE, energy);
            OWN(add_to)(tallies + JX_SURPRISE * LINE, over(energy, p.floor));
        }
        if (how.rounds && !how.last)
            OWN(put_doubtful)(&p, &strip, how.residues, at);
    }
}

/* With few streams the loops over them are short, so it pays to let the compiler unroll them. */
TARGET static void OWN(look)(const jx_strip *strip, const jx_look *how)
{
    const int unrolled = WIDTH >= 256 && BITS == 32;
    if (unrolled && strip->streams == 1)
        OWN(look_at)(strip, how, 1);
    else if (unrolled && strip->streams == 2)
        OWN(look_at)(strip, how, 2);
    else if (unrolled && strip->streams == 4)
        OWN(look_at)(strip, how, 4);
    else
        OWN(look_at)(strip, how, strip->streams);
}
