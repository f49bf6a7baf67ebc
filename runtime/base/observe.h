/* What the lower layers tell the recorder. Under an engine and in the plain variant there is no observer to tell. */
#ifndef CARVE_OBSERVE_H
#define CARVE_OBSERVE_H

#include <stdio.h>

#include "base/base.h"

enum carve_access {
    CARVE_ACCESS_READ,
    CARVE_ACCESS_WRITE,
    CARVE_ACCESS_LOOK,
    CARVE_ACCESS_LIST,
    CARVE_ACCESS_WALK, /* lists the folder and all that lie below it */
    CARVE_ACCESS_GLOB, /* the path is a pattern */
};

/* What a run did that carve-bridge cannot follow wholly, or does not allow. bridge/system/caveats.py explains them. */
enum carve_limit {
    CARVE_LIMIT_THREAD,
    CARVE_LIMIT_PROCESS,
    CARVE_LIMIT_SURVIVORS,
    CARVE_LIMIT_CAUGHT_FAULT,
    CARVE_LIMIT_FILE_SIZE,
    CARVE_LIMIT_RESOURCE,
    CARVE_LIMIT_UNAUDITED,
    CARVE_LIMIT_EXEC,
    CARVE_LIMIT_FORK,
    CARVE_LIMIT_WAIT,
    CARVE_LIMIT_EPOLL,
    CARVE_LIMIT_COPIED,
    CARVE_LIMIT_FORTIFIED,
    CARVE_LIMIT_LIBRARY_STATE,
};

struct carve_observer {
    void (*path)(int folder, const char *path, enum carve_access access);
    void (*descriptor)(int fd);
    void (*unset_variable)(const char *name);
    void (*text)(const char *text);
    void (*mapping)(void *address, size_t size);
    void (*memory_stream)(FILE *stream, const void *data, size_t size);
    void (*library)(const char *name, const char *path);
    void (*exit)(int status);
    void (*exit_handler)(void);
    void (*limit)(enum carve_limit limit);
    bool (*fails)(const char *name);
};

void carve_observe_with(const struct carve_observer *observer);

void carve_observe_path(int folder, const char *path, enum carve_access access);
void carve_observe_descriptor(int fd);
void carve_observe_unset_variable(const char *name);
/* The program has had libc read this string, in a way that ASan does not check. */
void carve_observe_text(const char *text);
/* A size of zero ends the mapping. */
void carve_observe_mapping(void *address, size_t size);
void carve_observe_memory_stream(FILE *stream, const void *data, size_t size);
/* The program has asked dlopen for it. The path is empty if that has failed. */
void carve_observe_library(const char *name, const char *path);
void carve_observe_exit(int status);
void carve_observe_exit_handler(void);
void carve_observe_limit(enum carve_limit limit);
/* Whether the program's call of this function is to fail. errno then has the error. */
bool carve_is_to_fail(const char *name, int error);

#endif
