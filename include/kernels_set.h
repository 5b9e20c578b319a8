/* Both precisions of one instruction set. The includer defines SET, WIDTH and TARGET. */

#define real float
#define BITS 32
#include "kernels_body.h"

#define real double
#define BITS 64
#include "kernels_body.h"

#undef SET
#undef WIDTH
#undef TARGET
