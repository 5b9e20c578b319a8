/* Create a receiver, train it and decode. Build it with CMakeLists.txt here, or:
 *
 *     cc embed.c $(jidfrx --cflags) $(jidfrx --libs) -lm -o embed
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <jidfrx.h>

enum { ANTENNAS = 40, PILOTS = 200, SYMBOLS = 100000 };

static float uniform(void) { return 2.0f * (float)rand() / (float)RAND_MAX - 1.0f; }

/* Stands in for the radio: the wanted user, an interferer and noise. */
static float receive(float *vector)
{
    float sent = uniform() > 0 ? 1.0f : -1.0f, other = uniform() > 0 ? 2.0f : -2.0f;
    for (int m = 0; m < ANTENNAS; m++) {
        vector[2 * m] = sent * cosf(0.9f * m) + other * cosf(1.0f * m) + uniform();
        vector[2 * m + 1] = sent * sinf(0.9f * m) + other * sinf(1.0f * m) + uniform();
    }
    return sent;
}

int main(void)
{
    char error[256];
    jidfrx_receiver *rx = jidfrx_create("JIDF:antennas=40", error, sizeof error);
    if (!rx) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }
    int status = JIDFRX_OK, errors = 0;
    for (int i = 0; i < SYMBOLS && !status; i++) {
        float vector[2 * ANTENNAS], decision, sent = receive(vector);
        status = jidfrx_push(rx, vector, &decision);
        if (!status && i < PILOTS)
            status = jidfrx_train(rx, &sent);
        else if (!status)
            errors += decision != sent;
    }
    jidfrx_destroy(rx);
    if (status)
        fprintf(stderr, "%s\n", jidfrx_strerror(status));
    else
        printf("%d errors in %d symbols\n", errors, SYMBOLS - PILOTS);
    return status;
}
