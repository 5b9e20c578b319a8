/* The kernels of kernels.h, written once and compiled for each SET and each `real`.
 * Each file below may use the inline helpers of those before it. */
#define LINE (JX_LINE / (BITS / 8)) /* reals in a line */

#include "vector.h"

#include "load.h"
#include "products.h"
#include "sums.h"
#include "windows.h"
#include "elementary.h"
#include "decisions.h"
#include "matrices.h"
#include "lanes.h"
#include "detection.h"
#include "likelihoods.h"
#include "blocks.h"
#include "updates.h"
#include "samples.h"
#include "estimates.h"
#include "grid_pilots.h"
#include "grid_design.h"
#include "grid_detection.h"
#include "grid_learning.h"
#include "grid_look.h"
#include "shrinkage.h"

static const jx_kernels OWN(table) = {
    OWN(load), OWN(load_rows), OWN(dot_real), OWN(dot), OWN(axpy), OWN(scale), OWN(difference),
    OWN(mix), OWN(project), OWN(combine), OWN(outer), OWN(lms), OWN(downdate), OWN(window_rows),
    OWN(window_columns), OWN(window_spread), OWN(window_bundle), OWN(ramp), OWN(modulate),
    OWN(slice), OWN(decide), OWN(watch), OWN(assess), OWN(pull), OWN(soften), OWN(multiply),
    OWN(correlate), OWN(factor), OWN(invert_root),
    OWN(advance), OWN(detect), OWN(demap), OWN(interpolate),
    OWN(add_powers), OWN(multiply_real), OWN(weigh), OWN(overlap), OWN(transpose),
    OWN(add_products), OWN(take_signal), OWN(emit), OWN(look), OWN(measure), OWN(shrink),
};

#undef LINE
#undef real
#undef BITS
