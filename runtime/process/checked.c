/* The functions of libc that write to the program's buffers, and that not every ASan checks. The optimizer brings some
 * of them in by itself, as stpcpy for a sprintf. Those for wide characters are in wide.c. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "process/in_front.h"
#include "process/ranges.h"

IN_FRONT(char *, stpcpy, (char *to, const char *from))
{
    carve_check_write(to, strlen(from) + 1, 1);
    return CARVE_LIBCS(stpcpy)(to, from);
}

IN_FRONT(char *, stpncpy, (char *to, const char *from, size_t size))
{
    carve_check_read(from, strnlen(from, size), 1);
    carve_check_write(to, size, 1);
    return CARVE_LIBCS(stpncpy)(to, from, size);
}

IN_FRONT(size_t, strlcpy, (char *to, const char *from, size_t room))
{
    carve_check_write(to, carve_min(strlen(from) + 1, room), 1);
    return CARVE_LIBCS(strlcpy)(to, from, room);
}

IN_FRONT(size_t, strlcat, (char *to, const char *from, size_t room))
{
    size_t used = strnlen(to, room);
    carve_check_write(to + used, carve_min(strlen(from) + 1, room - used), 1);
    return CARVE_LIBCS(strlcat)(to, from, room);
}

IN_FRONT(void *, mempcpy, (void *to, const void *from, size_t size))
{
    return (char *)memmove(to, from, size) + size;
}

IN_FRONT(void *, memccpy, (void *to, const void *from, int last, size_t size))
{
    const char *found = memchr(from, last, size);
    carve_check_write(to, found ? (size_t)(found + 1 - (const char *)from) : size, 1);
    return CARVE_LIBCS(memccpy)(to, from, last, size);
}

IN_FRONT(void, bcopy, (const void *from, void *to, size_t size))
{
    memmove(to, from, size);
}

IN_FRONT(void, explicit_bzero, (void *to, size_t size))
{
    memset(to, 0, size);
}

IN_FRONT(void *, memset_explicit, (void *to, int byte, size_t size))
{
    return memset(to, byte, size);
}

IN_FRONT(char *, fgets_unlocked, (char *to, int room, FILE *stream))
{
    return fgets(to, room, stream);
}

/* Byte by byte, so that it is stopped at the end of the buffer. */
IN_FRONT(char *, gets, (char *to))
{
    size_t size = 0;
    int byte;
    for (; (byte = getchar()) != EOF && byte != '\n'; to[size++] = (char)byte)
        carve_check_write(to + size, 2, 1);
    if (byte == EOF && !size)
        return NULL;
    to[size] = 0;
    return to;
}

IN_FRONT(size_t, strftime, (char *to, size_t room, const char *format, const struct tm *time))
{
    size_t size = CARVE_LIBCS(strftime)(to, room, format, time);
    carve_check_write(to, size ? size + 1 : 0, 1);
    return size;
}
