/* Runs every kernel of every usable backend against the plain C one, on odd sizes and unaligned
 * buffers, and checks the equalities of bits that the core relies on. It needs no Python, so it
 * also runs under an emulator. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"
#include "platform.h"

enum { SLOTS = 8, REALS = 4096, CASES = 35, RESULTS = 16, ROWS = 11 };

static double memory[SLOTS][REALS + 1];
static int wide, passed, failed;

static size_t real_size(void) { return wide ? sizeof(double) : sizeof(float); }
static char *slot(int s) { return (char *)memory[s] + real_size(); } /* off any vector boundary */
static double read(const void *x, size_t i)
{
    return wide ? ((const double *)x)[i] : ((const float *)x)[i];
}

static void write(void *x, size_t i, double value)
{
    if (wide)
        ((double *)x)[i] = value;
    else
        ((float *)x)[i] = (float)value;
}

static void fill(char *x, size_t reals)
{
    for (size_t i = 0; i < reals; i++)
        write(x, i, rand() / (RAND_MAX + 1.0) - 0.5);
}

/* The table of `width` patterns whose windows start at 3 d + member. */
static jx_windows windows_of(int antennas, int taps, int width)
{
    static int32_t offsets[2][64], first[2][32], overlaps[2][4096];
    int per_line = (int)(JX_LINE / (2 * real_size())), set = width > 1, rank = (antennas + 2) / 3,
        n = 0;
    for (int d = 0; d < rank + 8; d++)
        offsets[set][d] = d < rank ? 3 * d : 0;
    for (int line = 0; line * per_line < antennas; line++) {
        for (int d = 0; d < rank; d++) {
            overlaps[set][n++] = d;
            for (int member = 0; member < width; member++) {
                int shift = line * per_line - 3 * d - member;
                overlaps[set][n++] = -per_line < shift && shift < taps ? shift : -per_line;
            }
        }
        first[set][line + 1] = n;
    }
    return (jx_windows){antennas, rank, taps, offsets[set], first[set], overlaps[set]};
}

/* Five streams' tiles, whole and then a place at a time. Returns 0 if the bits differ. */
static int detect(const jx_kernels *k, int antennas, int dims)
{
    enum { STREAMS = 5 };
    static const jx_complex table[] = {{1, 0}, {-0.6, 0}, {0.3, 0}, {-1.2, 0}};
    size_t stride = 4 * JX_TILE * real_size(), size = STREAMS * stride, lines = stride / JX_LINE;
    jx_user users[STREAMS];
    jx_matrix m[8];
    for (int i = 0; i < 8; i++)
        m[i] = (jx_matrix){(jx_vector *)(slot(i < 4 ? 0 : 4) + i % 4 * size), stride, lines};
    memset(slot(0), 0, 4 * size);
    for (int s = 0; s < STREAMS; s++) {
        users[s] = (jx_user){2, 0.9, 0.06 * (s + 1), 0.04, 1.05, 0.2, 0.1, 1.1, 0.2, s == 3};
        for (int i = 0; i < 2 * JX_TILE; i++) {
            size_t at = (size_t)(s * 4 * JX_TILE + i);
            write(m[0].data, at, i % 2 < dims && i / 2 != s ? 0.05 * (rand() % 7 - 3) : 0);
            write(m[1].data, at, 0.01 * (i != s));
            write(m[2].data, at, i % 2 ? -0.6 : 0.8);
            write(m[3].data, at, rand() / (RAND_MAX + 1.0) - 0.5);
        }
    }
    jx_detection how = {.users = users, .streams = STREAMS, .couplings = m[0], .leaks = m[1],
                        .turns = m[2], .outputs = m[3], .estimates = m[4], .variances = m[5],
                        .symbols = m[6], .spreads = m[7], .work = (jx_vector *)slot(5),
                        .points = {0.3, 0.9, table, antennas % 2 * 4, dims},
                        .sweeps = antennas % 3};
    k->detect(&how, 0, JX_TILE);
    memcpy(slot(7), m[4].data, 4 * size);
    memset(m[4].data, 0, 4 * size);
    for (int place = 0; place < JX_TILE; place++)
        k->detect(&how, place, 1);
    memset(slot(5), 0, STREAMS * 4 * JX_SWEPT * real_size()); /* unspecified, as are the places beyond */
    for (size_t i = 0; i < 4 * STREAMS; i++)
        memset(slot(4) + i * stride + stride / 2, 0, stride / 2);
    return !memcmp(slot(7), m[4].data, 4 * size);
}

/* Clear the places from `count` on, which a kernel may have spoilt. */
static void trim(char *places, int count)
{
    memset(places + 2 * (size_t)count * real_size(), 0, 4 * JX_TILE * real_size());
}

/* One case on fresh, seeded data. Results go to `memory` and `out`; returns 0 if bits disagree. */
static int run(const jx_kernels *k, int which, int antennas, int dims, double *out)
{
    size_t reals = 2 * (size_t)antennas, lines = (reals * real_size() + JX_LINE - 1) / JX_LINE;
    size_t stride = lines * JX_LINE, pair = 2 * real_size();
    char *x = slot(0), *y = slot(1), *rows = slot(2), *c = slot(3), *z = slot(4), *b = slot(5);
    char *p = slot(6) + JX_LINE, *spare = slot(7);
    int taps = antennas / 2 + 1;
    jx_windows single = windows_of(antennas, taps, 1),
               bundle = windows_of(antennas, taps, JX_BUNDLE);
    jx_slicing how = {0.3, 0.9, 0.6, antennas % 2 ? 1e-4 : 0.02, antennas % 19 + 1, dims};
    const jx_complex turn = {0.8, -0.6};
    double steps[JX_TILE] = {0.1, 0.05, 0.1, 0.02, 0.1, 0.1, 0.03, 0.1};

    srand((unsigned)antennas);
    memset(memory, 0, sizeof memory);
    memset(out, 0, RESULTS * sizeof *out);
    fill(x, reals);
    fill(y, reals);
    fill(c, 2 * (size_t)(which < 13 ? ROWS : single.rank));
    for (int i = 0; i < ROWS; i++)
        fill(rows + i * stride, reals);
    for (int i = 0; i < JX_BUNDLE; i++)
        fill(p + i * 16 * JX_LINE, 2 * (size_t)taps);
    for (size_t i = 0; i < 6 * JX_TILE; i++) {
        write(b, i, (double)(i % 2) < dims ? 0.6 * (rand() % 4) - 0.9 : 0);
        write(spare, i, 0.6 * read(b, i) + sqrt(how.noise) * (rand() % 19 - 9) / 9);
    }

    jx_matrix matrix = {(jx_vector *)rows, stride, lines};
    jx_matrix results = {(jx_vector *)z, stride, lines};
    jx_matrix square = {(jx_vector *)spare, 3 * JX_LINE, 3};
    if (which > 22 && which < 28) {
        fill(spare, ROWS * square.stride / real_size());
        fill(z, ROWS * stride / real_size());
    }

    switch (which) {
    case 0: out[0] = k->load(z, x, reals, 1.7); break;
    case 1: { /* each row has the bits of `load` and `dot`; none has an energy of 0 or less */
        jx_loading to = {results, out, -1, 1e9, 1.7, reals, dims == 1 ? NULL : (jx_vector *)x,
                         (jx_vector *)c};
        if (k->load_rows(&to, rows, 5) != 5)
            return 0;
        to.most = 0;
        return !k->load_rows(&to, rows, 1) &&
               out[3] == 1.7 * 1.7 * k->load(y, rows + 3 * reals * real_size(), reals, 1.7) &&
               (dims == 1 || k->dot(x, y, lines).re == read(c, 6));
    }
    case 2: out[0] = k->dot_real(x, y, lines); break;
    case 3: k->axpy(y, 0.3, dims - 1, x, lines); break;
    case 4: k->scale(y, 0.3, lines); break;
    case 5: k->difference(z, x, 0.3, y, lines); break;
    case 6: out[0] = k->mix(y, 0.3, -0.2, x, 0.9, y, lines); break;
    case 7:
        k->project(z, x, rows, ROWS, lines, dims);
        return dims == 1 || k->dot(x, rows + 9 * stride, lines).im == read(z, 19);
    case 8:
        k->ramp(z, (size_t)how.count, turn,
                (jx_complex){cos(0.1 * (dims - 1)), sin(0.1 * (dims - 1))});
        trim(z, how.count);
        return fabs(read(z, 2 * (size_t)how.count - 2) -
                    cos(atan2(turn.im, turn.re) + 0.1 * (dims - 1) * (how.count - 1))) < 1e-5;
    case 9: out[0] = k->combine(z, dims == 1 ? NULL : y, -0.7, c, rows, ROWS, lines, dims); break;
    case 10: k->modulate(z, b, spare, (size_t)how.count); break;
    case 11: k->outer(rows, 0.9, 0.2, c, x, ROWS, lines); break;
    case 12: k->downdate(rows, c, x, 0.1, 1.1, antennas / 6.0, ROWS, lines, dims); break;
    case 13: k->window_rows(c, 0.9, 0.2, p, x, &single); break;
    case 14: k->window_columns(p, 0.9, 0.2, c, x, &single); break;
    case 15: out[0] = k->window_spread(z, dims == 1 ? NULL : y, -0.7, c, p, &single); break;
    case 16: k->window_bundle(out, z, stride, c, p, 16 * JX_LINE, JX_BUNDLE, &bundle); break;
    case 17:
        k->slice(z, spare, (size_t)how.count, 1.6, 0.3, antennas % 2 ? 0.9 : 0.3, dims);
        trim(z, how.count);
        break;
    case 18: {
        jx_fit fit;
        k->assess(&fit, z, b, spare, antennas % 3 ? NULL : spare, &how); /* some are pilots */
        memcpy(out, &fit, sizeof fit);
        trim(z, how.count);
        break;
    }
    case 19:
        out[0] = k->pull(z, b, spare, rows, &how, (jx_complex){0.7, 0.1 * (dims - 1)}, 0.8);
        trim(z, how.count);
        break;
    case 20: {
        char *own[] = {spare, z, c, p};
        k->decide(&(jx_places){(jx_vector *)rows, (jx_vector *)spare, (jx_vector *)z,
                               (jx_vector *)c, (jx_vector *)p}, &how);
        for (int i = 0; i < 4; i++)
            trim(own[i], how.count);
        break;
    }
    case 21:
        k->ramp(c, JX_TILE, turn, turn);
        k->lms(x, z, c, rows, steps, 1, lines, &turn, 0.7, dims);
        break;
    case 22: {
        jx_alarm alarm = {antennas % 2 ? 0.1 : 9, 1.2 * dims, antennas % 3 ? 9 : 0.01, 0.2};
        out[0] = (double)k->watch(&alarm, spare, b, 3, dims);
        out[1] = alarm.drift;
        break;
    }
    case 23: k->multiply(&results, 7, dims - 1, -0.7, &square, 0, &matrix, 5); break;
    case 24: k->multiply(&results, 5, dims - 1, 0.7, &square, 1, &matrix, ROWS); break;
    case 25: k->correlate(&square, &matrix, 3, &matrix, ROWS, dims); break;
    case 26:
        k->correlate(&square, &matrix, ROWS, &matrix, ROWS, dims);
        for (size_t i = 0; i < ROWS; i++)
            write(spare + i * square.stride, 2 * i, 1 + read(spare + i * square.stride, 2 * i));
        if (!k->factor(&square, ROWS, 0.5))
            return 0;
        for (size_t i = 0; i < ROWS; i++)
            memset(spare + i * square.stride, 0, i * pair); /* unspecified */
        return !k->factor(&results, 1, 1);
    case 27: k->advance(&results, ROWS, &matrix, dims == 1 ? c : x, dims - 1); break;
    case 28: return detect(k, antennas, dims);
    case 29: k->interpolate(z, (size_t)dims, spare, &matrix, ROWS - 1, 0.33, 1.37, 19); break;
    case 30:
        fill(spare, JX_TONES * square.stride / real_size());
        k->add_powers(b, z, dims - 1, &matrix, ROWS - 1 + antennas % 2, &square, JX_TONES, x);
        break;
    case 31: /* an output has the bits of `dot` */
        k->ramp(c, JX_TILE, turn, turn);
        out[0] = k->dot(x, rows, lines).re;
        k->lms(x, z, c, rows, steps, JX_TILE, lines, NULL, 0.7, dims);
        return out[0] == read(z, 0);
    case 32: {
        static const jx_complex table[] = {{1, 0}, {-0.6, 0.2}, {0.3, -1}, {-1.2, 0}, {0, 1}};
        int bits = dims == 1 ? 1 + antennas % 2 * 2 : 2 + 2 * (antennas % 4);
        jx_points points = {table, 0.1, bits == 3 ? 5 : 0, bits, antennas % 3 ? 0 : 0.1};
        size_t size = (size_t)bits * real_size();
        fill(x, 2 * ROWS);
        for (size_t i = 0; i < 2 * ROWS; i++)
            write(y, i, i < 2 ? 0 : 2.5 / (double)(i / 2 * (i / 2)));
        k->demap(z, (size_t)points.bits, x, y, ROWS, &points);
        k->demap(c, (size_t)points.bits, x + 9 * pair, y + 9 * pair, 1, &points);
        return !memcmp(c, z + 9 * size, size);
    }
    case 33: {
        jx_matrix both = {(jx_vector *)spare, 8 * JX_LINE, wide ? 6 : 4};
        k->correlate(&both, &matrix, ROWS, &matrix, ROWS, dims);
        for (size_t i = 0; i < ROWS; i++)
            write(spare + i * both.stride, 2 * i, 1 + read(spare + i * both.stride, 2 * i));
        int good = k->invert_root(&both, ROWS, 0.5);
        for (size_t i = 0; i < ROWS; i++)
            memset(spare + i * both.stride, 0, i * pair); /* unspecified */
        return good;
    }
    default:
        for (size_t i = 0; i < JX_TILE; i++)
            write(y, i, 10 * how.noise);
        k->soften(z, c, spare, y, 1, how.unit, how.top, dims);
        break;
    }
    return 1;
}

static int close_to(double found, double expected)
{
    return fabs(found - expected) <= (wide ? 1e-13 : 2e-5) * (1 + fabs(expected));
}

static void compare(const jx_backend *backend, const jx_backend *plain, int which, int antennas,
                    int dims)
{
    static double expected[SLOTS][REALS + 1];
    double scalars[RESULTS], expected_scalars[RESULTS];
    int good = run(plain->precision[wide], which, antennas, dims, expected_scalars);
    memcpy(expected, memory, sizeof memory);
    good &= run(backend->precision[wide], which, antennas, dims, scalars);
    for (int i = 0; i < RESULTS; i++)
        good &= close_to(scalars[i], expected_scalars[i]);
    for (int s = 0; s < SLOTS; s++)
        for (size_t i = 0; i < REALS / 2; i++)
            good &= close_to(read(memory[s], i), read(expected[s], i));
    if (!good)
        printf("%s differs: case %d, %d antennas, dims %d, wide %d\n", backend->name, which,
               antennas, dims, wide);
    passed += good;
    failed += !good;
}

static int flushes_denormals_and_restores(void)
{
    volatile float tiny = 1e-38f, inside, outside;
    uint64_t saved = jx_enter_math();
    inside = tiny * 0.01f;
    jx_leave_math(saved);
    outside = tiny * 0.01f;
    return inside == 0 && outside > 0;
}

int main(void)
{
    static const int sizes[] = {1, 2, 3, 7, 8, 9, 17, 40, 53};
    int last = 0;
    while (jx_backend_at(last + 1))
        last++;
    for (int index = 0; index < last; index++) {
        printf("%s ", jx_backend_at(index)->name);
        for (wide = 0; wide < 2; wide++)
            for (size_t size = 0; size < sizeof sizes / sizeof *sizes; size++)
                for (int which = 0; which < 2 * CASES; which++)
                    compare(jx_backend_at(index), jx_backend_at(last), which / 2, sizes[size],
                            1 + which % 2);
    }
    failed += !flushes_denormals_and_restores();
    printf("against plain: %d agree, %d differ\n", passed, failed);
    return failed || !passed;
}
