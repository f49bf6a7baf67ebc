/* libc's functions for wide characters. ASan checks few of them, and tells no engine what they compare. */
#include <stdarg.h>
#include <stdio.h>
#include <wchar.h>

#include "process/in_front.h"
#include "process/ranges.h"

#define WIDE sizeof(wchar_t)
/* No engine takes more of an operand. */
#define TOLD_CHARACTERS 48
#define LONGEST_UTF8 4

__attribute__((weak)) void __sanitizer_weak_hook_strcmp(void *pc, const char *left, const char *right, int result);

/* With its end, if that comes before the limit. */
static size_t extent(const wchar_t *text, size_t limit)
{
    size_t size = 0;
    while (size < limit && text[size++])
        continue;
    return size;
}

static size_t checked_extent(const wchar_t *text, size_t limit)
{
    size_t size = extent(text, limit);
    carve_check_read(text, size, WIDE);
    return size;
}

/* As UTF-8, which is how the input mostly spells it. */
static void narrow(char *to, const wchar_t *from, size_t limit)
{
    for (size_t at = 0; at < carve_min(limit, TOLD_CHARACTERS) && from[at]; at++) {
        uint32_t code = (uint32_t)from[at];
        unsigned more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
        *to++ = (char)(more ? 0xff80u >> more | code >> 6 * more : code);
        while (more--)
            *to++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    }
    *to = 0;
}

static int told(void *caller, const wchar_t *left, const wchar_t *right, size_t limit, int result)
{
    char texts[2][TOLD_CHARACTERS * LONGEST_UTF8 + 1];
    size_t same = 0;
    while (same < limit && left[same] == right[same] && left[same])
        same++;
    carve_check_read(left, carve_min(same + 1, limit), WIDE);
    carve_check_read(right, carve_min(same + 1, limit), WIDE);
    if (__sanitizer_weak_hook_strcmp) {
        narrow(texts[0], left, limit);
        narrow(texts[1], right, limit);
        __sanitizer_weak_hook_strcmp(caller, texts[0], texts[1], result);
    }
    return result;
}

#define COMPARES(type, name)                                                                                           \
    IN_FRONT(type, name, (const wchar_t *left, const wchar_t *right))                                                  \
    {                                                                                                                  \
        return told(__builtin_return_address(0), left, right, SIZE_MAX, CARVE_LIBCS(name)(left, right));               \
    }
#define COMPARES_SOME(type, name)                                                                                      \
    IN_FRONT(type, name, (const wchar_t *left, const wchar_t *right, size_t limit))                                    \
    {                                                                                                                  \
        return told(__builtin_return_address(0), left, right, limit, CARVE_LIBCS(name)(left, right, limit));           \
    }
COMPARES(int, wcscmp)
COMPARES(int, wcscasecmp)
COMPARES(int, wcscoll)
COMPARES_SOME(int, wcsncmp)
COMPARES_SOME(int, wcsncasecmp)
COMPARES_SOME(int, wmemcmp)

IN_FRONT(wchar_t *, wcsstr, (const wchar_t *text, const wchar_t *word))
{
    wchar_t *found = CARVE_LIBCS(wcsstr)(text, word);
    size_t size = checked_extent(word, SIZE_MAX) - 1;
    checked_extent(text, found ? (size_t)(found - text) + size : SIZE_MAX);
    told(__builtin_return_address(0), found ? found : text, word, size, !found);
    return found;
}

/* Each reads its text up to what it finds. */
#define SEARCHES(type, name, wanted_type, read)                                                                        \
    IN_FRONT(type, name, (const wchar_t *text, wanted_type wanted))                                                    \
    {                                                                                                                  \
        type found = CARVE_LIBCS(name)(text, wanted);                                                                  \
        checked_extent(text, read);                                                                                    \
        return found;                                                                                                  \
    }
#define UP_TO_FOUND (found ? (size_t)(found - text) + 1 : SIZE_MAX)
SEARCHES(wchar_t *, wcschr, wchar_t, UP_TO_FOUND)
SEARCHES(wchar_t *, wcsrchr, wchar_t, SIZE_MAX)
SEARCHES(wchar_t *, wcspbrk, const wchar_t *, UP_TO_FOUND)
SEARCHES(size_t, wcsspn, const wchar_t *, found + 1)
SEARCHES(size_t, wcscspn, const wchar_t *, found + 1)

IN_FRONT(wchar_t *, wmemchr, (const wchar_t *text, wchar_t wanted, size_t size))
{
    wchar_t *found = CARVE_LIBCS(wmemchr)(text, wanted, size);
    carve_check_read(text, carve_min(UP_TO_FOUND, size), WIDE);
    return found;
}

#define COPIES(type, name)                                                                                             \
    IN_FRONT(type, name, (wchar_t * to, const wchar_t *from))                                                          \
    {                                                                                                                  \
        carve_check_write(to, checked_extent(from, SIZE_MAX), WIDE);                                                   \
        return CARVE_LIBCS(name)(to, from);                                                                            \
    }
#define COPIES_SOME(type, name, read, written)                                                                         \
    IN_FRONT(type, name, (wchar_t * to, const wchar_t *from, size_t size))                                             \
    {                                                                                                                  \
        size_t given = read;                                                                                           \
        carve_check_read(from, given, WIDE);                                                                           \
        carve_check_write(to, written, WIDE);                                                                          \
        return CARVE_LIBCS(name)(to, from, size);                                                                      \
    }
COPIES(wchar_t *, wcscpy)
COPIES(wchar_t *, wcpcpy)
COPIES_SOME(wchar_t *, wcsncpy, extent(from, size), size)
COPIES_SOME(wchar_t *, wcpncpy, extent(from, size), size)
COPIES_SOME(wchar_t *, wmemcpy, size, size)
COPIES_SOME(wchar_t *, wmempcpy, size, size)
COPIES_SOME(wchar_t *, wmemmove, size, size)
COPIES_SOME(size_t, wcslcpy, extent(from, SIZE_MAX), carve_min(given, size))
COPIES_SOME(size_t, wcslcat, extent(from, SIZE_MAX), carve_min(wcsnlen(to, size) + given, size))

IN_FRONT(wchar_t *, wmemset, (wchar_t * to, wchar_t value, size_t size))
{
    carve_check_write(to, size, WIDE);
    return CARVE_LIBCS(wmemset)(to, value, size);
}

IN_FRONT(int, vswprintf, (wchar_t * to, size_t room, const wchar_t *format, va_list rest))
{
    int size = CARVE_LIBCS(vswprintf)(to, room, format, rest);
    carve_check_write(to, size < 0 ? extent(to, room) : (size_t)size + 1, WIDE);
    return size;
}

IN_FRONT(int, swprintf, (wchar_t * to, size_t room, const wchar_t *format, ...))
{
    va_list rest;
    va_start(rest, format);
    int size = CARVE_OURS(vswprintf)(to, room, format, rest);
    va_end(rest);
    return size;
}

#define READS_LINE(type, name)                                                                                         \
    IN_FRONT(type, name, (wchar_t * to, int room, FILE *stream))                                                       \
    {                                                                                                                  \
        type line = CARVE_LIBCS(name)(to, room, stream);                                                               \
        carve_check_write(to, line ? extent(to, (size_t)room) : 0, WIDE);                                              \
        return line;                                                                                                   \
    }
READS_LINE(wchar_t *, fgetws)
READS_LINE(wchar_t *, fgetws_unlocked)

IN_FRONT(int, fputws, (const wchar_t *text, FILE *stream))
{
    checked_extent(text, SIZE_MAX);
    return CARVE_LIBCS(fputws)(text, stream);
}
