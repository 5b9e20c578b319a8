/* The compiled peers, each as a decision-directed loop over the same data. */
#include <complex.h>
#include <stddef.h>
#include <string.h>

#include <liquid/liquid.h>
#include <volk/volk.h>

/* liquid-dsp's equaliser of `taps` taps: one push, execute and step for each symbol. */
float liquid_eqlms(const float complex *samples, size_t count, unsigned taps)
{
    eqlms_cccf equaliser = eqlms_cccf_create(NULL, taps);
    float complex y = 0;
    for (size_t i = 0; i < count; i++) {
        eqlms_cccf_push(equaliser, samples[i]);
        eqlms_cccf_execute(equaliser, &y);
        eqlms_cccf_step(equaliser, crealf(y) > 0 ? 1 : -1, y);
    }
    eqlms_cccf_destroy(equaliser);
    return crealf(y);
}

/* LMS from three VOLK calls: conjugate dot product, scale, add. */
float volk_lms(const float complex *block, size_t count, unsigned antennas)
{
    size_t size = antennas * sizeof *block;
    float complex *f = volk_malloc(size, volk_get_alignment());
    float complex *step = volk_malloc(size, volk_get_alignment());
    float complex y = 0;
    memset(f, 0, size);
    for (size_t i = 0; i < count; i++, block += antennas) {
        volk_32fc_x2_conjugate_dot_prod_32fc(&y, block, f, antennas);
        volk_32fc_s32fc_multiply_32fc(step, block, 0.01f * conjf((crealf(y) > 0 ? 1 : -1) - y),
                                      antennas);
        volk_32f_x2_add_32f((float *)f, (float *)f, (float *)step, 2 * antennas);
    }
    volk_free(f);
    volk_free(step);
    return crealf(y);
}

/* liquid-dsp's whole chain for QPSK at two samples a symbol: gain, clock, equaliser and carrier. */
unsigned liquid_symtrack(float complex *samples, unsigned count, float complex *symbols)
{
    symtrack_cccf tracker =
        symtrack_cccf_create(LIQUID_FIRFILT_RRC, 2, 7, 0.35f, LIQUID_MODEM_QPSK);
    unsigned written = 0;
    symtrack_cccf_execute_block(tracker, samples, count, symbols, &written);
    symtrack_cccf_destroy(tracker);
    return written;
}
