/* Both precisions of one instruction set. The includer defines SET, WIDTH and TARGET. */

#define real float
#define BITS 32
#include "table.h"

#define real double
#define BITS 64
#include "table.h"

#undef SET
#undef WIDTH
#undef TARGET
