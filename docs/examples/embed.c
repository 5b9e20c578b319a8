/* Start Python once to create a receiver, then decode on a thread that never takes the GIL.
 *
 *     cc embed.c -I"$(python -c 'import jidfrx; print(jidfrx.get_include())')" -pthread -lm \
 *         $(python3-config --includes --ldflags --embed) -o embed
 *     ./embed "$(which python)"
 */
#include <Python.h>

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <jidfrx.h>

enum { ANTENNAS = 40, PILOTS = 200, SYMBOLS = 100000 };

static int errors = -1;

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

static void *baseband(void *argument)
{
    jidfrx_receiver *rx = (jidfrx_receiver *)argument;
    float vector[2 * ANTENNAS], decision;
    int wrong = 0;
    for (int i = 0; i < SYMBOLS; i++) {
        float sent = receive(vector);
        if (jidfrx_push(rx, vector, &decision) != JIDFRX_OK)
            return NULL;
        if (i >= PILOTS)
            wrong += decision != sent;
        else if (jidfrx_train(rx, &sent) != JIDFRX_OK)
            return NULL;
    }
    errors = wrong;
    return NULL;
}

int main(int argc, char **argv)
{
    PyConfig config;
    PyConfig_InitPythonConfig(&config);
    if (argc > 1) /* the interpreter whose environment holds jidfrx */
        PyConfig_SetBytesString(&config, &config.executable, argv[1]);
    PyStatus started = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(started))
        Py_ExitStatusException(started);

    /* The handle keeps the receiver alive, so hold it for as long as `rx` is in use. */
    PyObject *module = PyImport_ImportModule("jidfrx");
    PyObject *receiver = module ? PyObject_CallMethod(module, "JIDF", "i", ANTENNAS) : NULL;
    PyObject *handle = receiver ? PyObject_GetAttrString(receiver, "handle") : NULL;
    PyObject *address = handle ? PyObject_GetAttrString(handle, "address") : NULL;
    if (!address) {
        PyErr_Print();
        return 1;
    }
    void *rx = PyLong_AsVoidPtr(address);
    Py_DECREF(address);
    Py_DECREF(receiver);
    Py_DECREF(module);

    /* This thread keeps the GIL all along, and the decoder does not mind. */
    pthread_t thread;
    if (pthread_create(&thread, NULL, baseband, rx) || pthread_join(thread, NULL))
        return 1;
    printf("%d errors in %d symbols\n", errors, SYMBOLS - PILOTS);

    Py_DECREF(handle);
    return Py_FinalizeEx() || errors < 0;
}
