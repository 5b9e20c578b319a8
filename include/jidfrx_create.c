/* jidfrx_create and jidfrx_destroy. Your build compiles this file, as C or as C++.
 *
 * Python's functions are looked up at run time: in the process if it has them, and else in the
 * library of the environment that JIDFRX_PLACES describes. So a plug-in never brings a second
 * interpreter into a program that has one. */
#include <Python.h>

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "jidfrx.h"

#ifndef JIDFRX_PLACES
#error "compile this file with the flags of `jidfrx --libs`, or link jidfrx::jidfrx in CMake"
#endif

/* The interpreter, its library, and the folders of this package and its requirements, each ending
 * in 0. They come as numbers, which no shell or build tool can unquote. */
static const unsigned char places[] = {JIDFRX_PLACES, 0};

#define EACH_FUNCTION(F)                                                                           \
    F(Py_IsInitialized) F(PyPreConfig_InitIsolatedConfig) F(Py_PreInitialize)                      \
    F(PyConfig_InitIsolatedConfig) F(PyConfig_SetBytesString) F(Py_InitializeFromConfig)           \
    F(PyConfig_Clear) F(PyStatus_Exception) F(PyEval_SaveThread) F(PyGILState_Ensure)              \
    F(PyGILState_Release) F(PyImport_ImportModule) F(PyObject_CallMethod) F(PyObject_Str)          \
    F(PyLong_AsVoidPtr) F(PySys_GetObject) F(PyList_Append) F(PyUnicode_DecodeFSDefault)           \
    F(PyUnicode_AsUTF8AndSize) F(PyErr_Fetch) F(PyErr_NormalizeException) F(PyErr_Clear)           \
    F(Py_DecRef) F(PySequence_Contains)
#define DECLARE(name) static __typeof__(&name) call_##name;
EACH_FUNCTION(DECLARE)

static pthread_once_t once = PTHREAD_ONCE_INIT;
static char start_error[1024]; /* empty if Python is there */

static const char *place(int index)
{
    const char *text = (const char *)places;
    while (index--)
        text += strlen(text) + 1;
    return text;
}

static int find_functions(void)
{
    void *library = RTLD_DEFAULT, *found;
    const char *(*version)(void);
    char wanted[16];
    /* NumPy's modules and ours expect Python's symbols to be global. */
    if (!dlsym(library, "Py_IsInitialized")
        && !(library = dlopen(place(1), RTLD_NOW | RTLD_GLOBAL))) {
        snprintf(start_error, sizeof start_error, "cannot load Python: %s", dlerror());
        return 0;
    }
    /* Another version has other structures, and cannot load our modules. */
    snprintf(wanted, sizeof wanted, "%d.%d.", PY_MAJOR_VERSION, PY_MINOR_VERSION);
    found = dlsym(library, "Py_GetVersion");
    memcpy(&version, &found, sizeof found);
    if (found && strncmp(version(), wanted, strlen(wanted))) {
        snprintf(start_error, sizeof start_error,
                 "this process has loaded Python %.*s, but jidfrx was built for %sx; install it "
                 "for that version, and build again",
                 (int)strcspn(version(), " "), version(), wanted);
        return 0;
    }
#define FIND(name)                                                                                 \
    if (!(found = dlsym(library, #name))) {                                                        \
        snprintf(start_error, sizeof start_error, "this process's Python lacks %s", #name);        \
        return 0;                                                                                  \
    }                                                                                              \
    memcpy(&call_##name, &found, sizeof found);
    EACH_FUNCTION(FIND)
    return 1;
}

/* An isolated interpreter leaves the locale, stdio and signals alone, and reads no PYTHON*. */
static PyStatus initialize(void)
{
    PyPreConfig early;
    PyConfig config;
    PyStatus status;
    call_PyPreConfig_InitIsolatedConfig(&early);
    early.utf8_mode = 1;
    status = call_Py_PreInitialize(&early);
    if (call_PyStatus_Exception(status))
        return status;
    call_PyConfig_InitIsolatedConfig(&config);
    config.isolated = 0;
    config.user_site_directory = 1;
    status = call_PyConfig_SetBytesString(&config, &config.executable, place(0));
    if (!call_PyStatus_Exception(status))
        status = call_Py_InitializeFromConfig(&config);
    call_PyConfig_Clear(&config);
    return status;
}

static void start_python(void)
{
    struct sigaction interrupt;
    PyStatus status;
    if (!find_functions() || call_Py_IsInitialized())
        return;
    sigaction(SIGINT, NULL, &interrupt);
    status = initialize();
    if (call_PyStatus_Exception(status)) {
        snprintf(start_error, sizeof start_error, "cannot start %s: %s", place(0),
                 status.err_msg ? status.err_msg : "it exited");
        return;
    }
    /* The first import of this module takes SIGINT, whatever the configuration says. */
    call_Py_DecRef(call_PyImport_ImportModule("_signal"));
    sigaction(SIGINT, &interrupt, NULL);
    call_PyErr_Clear();
    call_PyEval_SaveThread();
}

/* Each plug-in has its own copy of this file and of its variables, so they take turns by a lock
 * that the system keeps: on the process's own folder, or else on the interpreter's file. */
static void start(void)
{
    int lock = open("/proc/self", O_RDONLY | O_CLOEXEC);
    if (lock < 0)
        lock = open(place(0), O_RDONLY | O_CLOEXEC);
    while (flock(lock, LOCK_EX) && errno == EINTR) {}
    start_python();
    flock(lock, LOCK_UN);
    close(lock);
}

/* A Python that the program started may not know our folders. Its own stay ahead of them. */
static PyObject *import_owner(void)
{
    PyObject *module = call_PyImport_ImportModule("jidfrx.embedding.owner"), *path, *folder;
    int index;
    if (module)
        return module;
    call_PyErr_Clear();
    path = call_PySys_GetObject("path");
    for (index = 2; path && *place(index); index++) {
        folder = call_PyUnicode_DecodeFSDefault(place(index));
        if (folder && !call_PySequence_Contains(path, folder))
            call_PyList_Append(path, folder);
        call_Py_DecRef(folder);
        call_PyErr_Clear();
    }
    return call_PyImport_ImportModule("jidfrx.embedding.owner");
}

static void report(char *error, size_t size, const char *context, const char *text)
{
    if (error && size)
        snprintf(error, size, "%s%s", context, text);
}

static void report_exception(char *error, size_t size, const char *context)
{
    PyObject *type, *value, *trace, *text;
    const char *message;
    call_PyErr_Fetch(&type, &value, &trace);
    call_PyErr_NormalizeException(&type, &value, &trace);
    text = value ? call_PyObject_Str(value) : NULL;
    message = text ? call_PyUnicode_AsUTF8AndSize(text, NULL) : NULL;
    report(error, size, context, message && *message ? message : "Python failed, without a reason");
    call_PyErr_Clear();
    call_Py_DecRef(text);
    call_Py_DecRef(type);
    call_Py_DecRef(value);
    call_Py_DecRef(trace);
}

static const char *why_no_python(void)
{
    pthread_once(&once, start);
    if (*start_error)
        return start_error;
    return call_Py_IsInitialized() ? NULL : "the program has shut Python down";
}

jidfrx_receiver *jidfrx_create(const char *text, char *error, size_t error_size)
{
    const char *obstacle = text ? why_no_python() : "the receiver's text is NULL";
    jidfrx_receiver *rx = NULL;
    PyObject *module, *address = NULL;
    PyGILState_STATE state;
    report(error, error_size, "", obstacle ? obstacle : "");
    if (obstacle)
        return NULL;
    state = call_PyGILState_Ensure();
    if ((module = import_owner()))
        address = call_PyObject_CallMethod(module, "create", "yi", text, JIDFRX_ABI_VERSION);
    if (address)
        rx = (jidfrx_receiver *)call_PyLong_AsVoidPtr(address);
    else
        report_exception(error, error_size, module ? "" : "cannot import jidfrx: ");
    call_Py_DecRef(address);
    call_Py_DecRef(module);
    call_PyGILState_Release(state);
    return rx;
}

void jidfrx_destroy(jidfrx_receiver *rx)
{
    PyGILState_STATE state;
    PyObject *module;
    if (!rx || why_no_python())
        return;
    state = call_PyGILState_Ensure();
    if ((module = import_owner()))
        call_Py_DecRef(
            call_PyObject_CallMethod(module, "destroy", "K", (unsigned long long)(uintptr_t)rx));
    call_Py_DecRef(module);
    call_PyErr_Clear();
    call_PyGILState_Release(state);
}
