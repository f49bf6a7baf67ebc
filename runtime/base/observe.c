#include "base/observe.h"

#include <errno.h>

static const struct carve_observer *observer;

void carve_observe_with(const struct carve_observer *wanted)
{
    observer = wanted;
}

void carve_observe_path(int folder, const char *path, enum carve_access access)
{
    if (observer)
        observer->path(folder, path, access);
}

void carve_observe_descriptor(int fd)
{
    if (observer)
        observer->descriptor(fd);
}

void carve_observe_unset_variable(const char *name)
{
    if (observer)
        observer->unset_variable(name);
}

void carve_observe_text(const char *text)
{
    if (observer)
        observer->text(text);
}

void carve_observe_mapping(void *address, size_t size)
{
    if (observer)
        observer->mapping(address, size);
}

void carve_observe_memory_stream(FILE *stream, const void *data, size_t size)
{
    if (observer)
        observer->memory_stream(stream, data, size);
}

void carve_observe_library(const char *name, const char *path)
{
    if (observer)
        observer->library(name, path);
}

void carve_observe_exit(int status)
{
    if (observer)
        observer->exit(status);
}

void carve_observe_exit_handler(void)
{
    if (observer)
        observer->exit_handler();
}

void carve_observe_limit(enum carve_limit limit)
{
    if (observer)
        observer->limit(limit);
}

bool carve_is_to_fail(const char *name, int error)
{
    bool fails = observer && observer->fails(name);
    if (fails)
        errno = error;
    return fails;
}
