/* Shrinking one stream's coefficients. Each has the power of its mode and shape, times a factor
 * that is learned by MacKay's rule: the energy found, over the share of it that could be measured.
 * The first steps learn a factor for a whole branch, and the later ones one for each mode of it. */

#undef WIENER
#define WIENER OWN(wiener)

typedef struct {
    vec energy, noise, gain, found;
} WIENER;

INLINE WIENER OWN(weigh_up)(const jx_shrinking *how, const real *seen, size_t at, vec factor)
{
    vec energy = OWN(norm)(get(seen + at)), noise = get((const real *)how->noise + at);
    vec signal = times(factor, get((const real *)how->prior + at));
    vec share = over(splat(1), plus(signal, noise)), gain = times(signal, share);
    return (WIENER){energy, noise, gain, times(times(energy, share), gain)};
}

INLINE void OWN(learn_powers)(jx_shrinking *how, int by_mode, int by_shape)
{
    size_t run = how->lines * LINE;
    vec zero = splat(0), found_in[JX_SHAPES] = {zero, zero, zero};
    vec gain_in[JX_SHAPES] = {zero, zero, zero};
    for (size_t i = 0; i < how->rows; i++) {
        real *powers = OWN(row_of)(how->powers, i), sums[2];
        vec usual = get(powers + run), all_found = zero, all_gain = zero;
        for (size_t at = 0; at < run; at += LANES) {
            vec power = get(powers + at), found = zero, gain = zero;
            for (size_t q = 0; q < how->shapes; q++) {
                vec factor = times(power, splat((real)how->speeds[q]));
                vec own_found = zero, own_gain = zero;
                for (size_t b = 0; b < how->bands; b++) {
                    WIENER w = OWN(weigh_up)(how, OWN(row_of)(how->seen, i),
                                             (b * how->shapes + q) * run + at, factor);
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
    for (size_t q = 1; q < (by_shape ? how->shapes : 0); q++)
        how->speeds[q] *= (total(found_in[q]) + 2) / (total(gain_in[q]) + 2);
}

/* Apply the gains g to coefficients of energy E and noise n. With d for Stein's divergence, which
 * is g and what the powers took from the same noise, a branch's sums are of g^2 E, g E and d n. The
 * errors are d n, the freedom d, and the chance (g n)^2. */
INLINE void OWN(apply_gains)(jx_shrinking *how)
{
    size_t run = how->lines * LINE;
    vec zero = splat(0), freedom = zero, chance = zero;
    real *errors = (real *)how->errors;
    memset(errors, 0, how->bands * how->shapes * run * sizeof(real));
    for (size_t i = 0; i < how->rows; i++) {
        real *seen = OWN(row_of)(how->seen, i);
        vec size = zero, held = zero, taken = zero;
        for (size_t at = 0; at < run; at += LANES) {
            vec power = get(OWN(row_of)(how->powers, i) + at), measured = splat(2);
            for (size_t q = 0; q < how->shapes; q++) {
                vec factor = times(power, splat((real)how->speeds[q]));
                for (size_t b = 0; b < how->bands; b++) {
                    WIENER w = OWN(weigh_up)(how, seen, (b * how->shapes + q) * run + at, factor);
                    measured = plus(measured, w.gain);
                }
            }
            measured = over(splat(1), measured);
            for (size_t q = 0; q < how->shapes; q++) {
                vec factor = times(power, splat((real)how->speeds[q]));
                vec square = splat((real)how->squares[q]);
                for (size_t b = 0; b < how->bands; b++) {
                    size_t place = (b * how->shapes + q) * run + at;
                    WIENER w = OWN(weigh_up)(how, seen, place, factor);
                    vec free = madd(times(minus(splat(1), w.gain), w.found), measured, w.gain);
                    vec kept = times(times(square, w.gain), w.energy);
                    vec left = times(square, times(w.gain, w.noise));
                    freedom = plus(freedom, free), chance = madd(left, left, chance);
                    size = madd(w.gain, kept, size), held = plus(held, kept);
                    taken = madd(square, times(free, w.noise), taken);
                    OWN(add_to)(errors + place, times(free, w.noise));
                    put(seen + place, times(w.gain, get(seen + place)));
                }
            }
        }
        how->sums[3 * i] = total(size) / 2, how->sums[3 * i + 1] = total(held) / 2;
        how->sums[3 * i + 2] = total(taken) / 2;
    }
    how->freedom = total(freedom) / 2, how->chance = total(chance) / 2;
}

TARGET static void OWN(shrink)(jx_shrinking *given)
{
    jx_shrinking how = *given;
    for (size_t i = 0; i < how.rows; i++)
        for (size_t at = 0; at <= how.lines * LINE; at += LANES)
            put(OWN(row_of)(how.powers, i) + at, splat(1));
    for (size_t q = 0; q < JX_SHAPES; q++)
        how.speeds[q] = 1;
    for (int step = 0; step < 6; step++)
        OWN(learn_powers)(&how, step >= 3, step > 0);
    OWN(apply_gains)(&how);
    *given = how;
}
