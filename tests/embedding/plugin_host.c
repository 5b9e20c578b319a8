/* A program that knows nothing of jidfrx. It loads plug-ins, and has them all create at once.
 * A library before "--" is loaded first, with global symbols, as a host's own Python would be. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

static pthread_barrier_t together;

static void *create(void *plugin)
{
    void *(*call)(const char *, char *, size_t) = dlsym(plugin, "jidfrx_create");
    char error[300];
    pthread_barrier_wait(&together);
    puts(call("NLMS:antennas=4", error, sizeof error) ? "made" : error);
    return NULL;
}

int main(int count, char **arguments)
{
    pthread_t threads[8];
    void *plugins[8];
    int first = 1;
    for (; strcmp(arguments[first], "--"); first++)
        if (!dlopen(arguments[first], RTLD_NOW | RTLD_GLOBAL))
            return 1;
    count -= ++first;
    pthread_barrier_init(&together, NULL, count);
    for (int i = 0; i < count; i++)
        if (!(plugins[i] = dlopen(arguments[first + i], RTLD_NOW | RTLD_LOCAL)))
            return 1;
    for (int i = 0; i < count; i++)
        pthread_create(&threads[i], NULL, create, plugins[i]);
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
