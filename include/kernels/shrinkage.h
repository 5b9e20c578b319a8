/* Shrinking one stream's coefficients. Each has the power of its mode and shape, times a factor
 * that is learned by MacKay's rule: the energy found, over the share of it that could be measured.
 * The first steps learn a factor for a whole branch, and the later ones one for each mode of it. */

#undef WIENER
#define WIENER OWN(wiener)

typedef struct {
    vec energy, error, gain, found;
} WIENER;

/* `power` is the learned factor. What leaks from the stream's other coefficients grows with it. */
INLINE WIENER OWN(weigh_up)(const jx_shrinking *how, const real *seen, size_t at, vec prior,
                            vec power)
{
    vec energy = OWN(norm)(get(seen + at)), signal = times(prior, power);
    vec error = madd(get((const real *)how->leak + at), minus(power, splat(1)),
                     get((const real *)how->noise + at));
    vec share = over(splat(1), plus(signal, error)), gain = times(signal, share);
    return (WIENER){energy, error, gain, times(times(energy, share), gain)};
}

INLINE vec OWN(prior_of)(const jx_shrinking *how, size_t q, size_t at)
{
    return times(splat((real)how->speeds[q]),
                 get((const real *)how->prior + q * how->lines * LINE + at));
}

INLINE void OWN(learn_powers)(jx_shrinking *how, int by_mode)
{
    size_t run = how->lines * LINE;
    vec zero = splat(0), found_in[JX_SHAPES] = {zero, zero, zero};
    vec gain_in[JX_SHAPES] = {zero, zero, zero};
    for (size_t i = 0; i < how->rows; i++) {
        real *powers = OWN(row_of)(how->powers, i), sums[2];
        vec usual = get(powers + run), all_found = zero, all_gain = zero;
        for (size_t at = 0; at < run; at += LANES) {
            vec power = get(powers + at), found = zero, gain = zero;
            UNROLL for (size_t q = 0; q < JX_SHAPES; q++) {
                vec prior = OWN(prior_of)(how, q, at), own_found = zero, own_gain = zero;
                for (size_t b = 0; b < how->bands; b++) {
                    WIENER w = OWN(weigh_up)(how, OWN(row_of)(how->seen, i),
                                             (b * JX_SHAPES + q) * run + at, prior, power);
                    own_found = plus(own_found, w.found);
                    own_gain = plus(own_gain, w.gain);
                }
                found = plus(found, own_found), found_in[q] = plus(found_in[q], own_found);
                gain = plus(gain, own_gain), gain_in[q] = plus(gain_in[q], own_gain);
            }
            all_found = plus(all_found, found), all_gain = plus(all_gain, gain);
            if (by_mode) /* the branch's factor counts as two more samples */
                put(powers + at,
                    over(madd(power, found, plus(usual, usual)), plus(gain, splat(2))));
        }
        if (!by_mode) {
            totals(sums, all_found, all_gain);
            for (size_t at = 0; at <= run; at += LANES)
                put(powers + at, times(usual, splat((sums[0] + 1) / (sums[1] + 1))));
        }
    }
    for (size_t q = 1; q < (by_mode ? JX_SHAPES : 0); q++)
        how->speeds[q] *= (total(found_in[q]) + 2) / (total(gain_in[q]) + 2);
}

/* Apply the gains g to coefficients of energy E, whose error is pure noise n plus a leak l. With d
 * for Stein's divergence, which is g and what the powers took from the same noise, the sums are:
 * freedom d, size g^2 E, held g E (g + (1 - g) n / (n + l)), chance (g n)^2, leaked g l and
 * taken d n. Those `along` weigh each branch's last two by its size. */
INLINE void OWN(apply_gains)(jx_shrinking *how)
{
    size_t run = how->lines * LINE;
    vec zero = splat(0), freedom = zero, held = zero, chance = zero;
    how->size = how->leaked = how->taken = how->leaked_along = how->taken_along = 0;
    for (size_t i = 0; i < how->rows; i++) {
        real *seen = OWN(row_of)(how->seen, i), sums[2];
        vec leaked = zero, taken = zero, size = zero;
        for (size_t at = 0; at < run; at += LANES) {
            vec power = get(OWN(row_of)(how->powers, i) + at);
            vec gain = zero, fitted = zero, cost = zero;
            for (size_t q = 0; q < JX_SHAPES; q++) {
                vec prior = OWN(prior_of)(how, q, at), shape = splat((real)how->shapes[q]);
                for (size_t b = 0; b < how->bands; b++) {
                    size_t place = (b * JX_SHAPES + q) * run + at;
                    WIENER w = OWN(weigh_up)(how, seen, place, prior, power);
                    vec pure = minus(get((const real *)how->noise + place),
                                     get((const real *)how->leak + place));
                    vec more = times(minus(splat(1), w.gain), w.found), left = times(w.gain, pure);
                    vec weighted = times(shape, w.gain);
                    gain = plus(gain, w.gain), fitted = plus(fitted, more);
                    cost = madd(times(shape, more), pure, cost);
                    taken = madd(shape, left, taken);
                    leaked = madd(weighted, minus(w.error, pure), leaked);
                    chance = madd(times(shape, left), left, chance);
                    size = madd(weighted, times(w.gain, w.energy), size);
                    held = madd(times(shape, w.found), pure, held);
                    put(seen + place, times(w.gain, get(seen + place)));
                }
            }
            vec share = over(splat(1), plus(gain, splat(2)));
            freedom = plus(freedom, madd(share, fitted, gain));
            taken = madd(share, cost, taken);
        }
        double own = total(size) / 2;
        totals(sums, leaked, taken);
        how->size += own, how->leaked += sums[0] / 2, how->taken += sums[1] / 2;
        how->leaked_along += own * sums[0] / 2, how->taken_along += own * sums[1] / 2;
    }
    how->freedom = total(freedom) / 2, how->chance = total(chance) / 2;
    how->held = how->size + total(held) / 2;
}

TARGET static void OWN(shrink)(jx_shrinking *given)
{
    jx_shrinking how = *given;
    for (size_t i = 0; i < how.rows; i++)
        for (size_t at = 0; at <= how.lines * LINE; at += LANES)
            put(OWN(row_of)(how.powers, i) + at, splat(1));
    for (size_t q = 0; q < JX_SHAPES; q++)
        how.speeds[q] = 1;
    for (int step = 0; step < 7; step++)
        OWN(learn_powers)(&how, step >= 3);
    OWN(apply_gains)(&how);
    *given = how;
}
