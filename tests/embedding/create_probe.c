/* Calls jidfrx_create as programs do. The first argument names the way. */
#define _POSIX_C_SOURCE 200809L
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <jidfrx.h>

static void *create_many(void *failed)
{
    float vector[8] = {1}, decision;
    for (int i = 0; i < 20; i++) {
        jidfrx_receiver *rx = jidfrx_create("NLMS:antennas=4", NULL, 0);
        *(int *)failed |= jidfrx_push(rx, vector, &decision);
        jidfrx_destroy(rx);
    }
    return NULL;
}

static int from_threads(void)
{
    pthread_t threads[6];
    int failed[7] = {0};
    for (int i = 0; i < 6; i++)
        pthread_create(&threads[i], NULL, create_many, &failed[i]);
    for (int i = 0; i < 6; i++) {
        pthread_join(threads[i], NULL);
        failed[6] |= failed[i];
    }
    create_many(&failed[6]); /* the thread that started Python has gone */
    return failed[6];
}

static void on_signal(int number) { exit(number); }

static int leaves_signals(void)
{
    struct sigaction before[32], after;
    signal(SIGTERM, on_signal);
    signal(SIGINT, SIG_DFL);
    signal(SIGPIPE, SIG_DFL);
    for (int i = 1; i < 32; i++)
        sigaction(i, NULL, &before[i]);
    jidfrx_destroy(jidfrx_create("JIDF:antennas=4", NULL, 0));
    for (int i = 1; i < 32; i++)
        if (sigaction(i, NULL, &after) || after.sa_handler != before[i].sa_handler)
            return i;
    if (strcmp(setlocale(LC_ALL, NULL), "C"))
        return 100;
    raise(SIGINT);
    return 101;
}

int main(int count, char **arguments)
{
    char error[200], tiny[4];
    if (!strcmp(arguments[1], "threads"))
        return from_threads();
    if (!strcmp(arguments[1], "signals"))
        return leaves_signals();
    for (int i = 2; i <= count; i++) { /* the last is NULL */
        jidfrx_receiver *rx = jidfrx_create(arguments[i], error, sizeof error);
        if (rx)
            printf("%u %u %u %u%s\n", rx->antennas, rx->streams, rx->real_size,
                   rx->bits_per_symbol, error);
        else if (jidfrx_create(arguments[i], tiny, sizeof tiny) || strlen(tiny) != 3)
            return 1;
        else
            puts(error);
        jidfrx_destroy(rx);
    }
    return 0;
}
