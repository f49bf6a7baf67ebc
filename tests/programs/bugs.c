/* Bugs with several ways to them, and different bugs behind one helper. The line on standard input names the way. */
#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct table {
    int *counts, *sizes;
} table, *volatile current = &table;
char *volatile kept;
static char name[8], title[8];

static void vdie(const char *format, va_list rest)
{
    vfprintf(stderr, format, rest);
    abort();
}

static void die(const char *format, ...)
{
    va_list rest;
    va_start(rest, format);
    vdie(format, rest);
}

static void copy_bytes(void *to, const void *from, size_t size)
{
    if (size)
        memcpy(to, from, size);
}

static void copy_by_hand(char *to, const char *from)
{
    while ((*to++ = *from++))
        continue;
}

static void release(void *block)
{
    free(block);
}

static int local(const char *text)
{
    char room[8];
    size_t size = strlen(text);
    memcpy(room, text, size);
    room[size] = 0;
    return puts(room);
}

static int grown(const char *text)
{
    char *room = malloc(8);
    strcpy(room, text);
    return puts(room);
}

static int checked(const char *text)
{
    assert(strlen(text) < 8);
    return 0;
}

static int counted(const char *text)
{
    struct table *own = current;
    if (strcmp(text, "first") == 0)
        return own->counts[0];
    if (strcmp(text, "second") == 0)
        return own->counts[1] + 1;
    return own->sizes[2];
}

static int wrapped(const char *text)
{
    if (text[0] == 'a')
        copy_bytes(name, text, strlen(text));
    if (text[0] == 'b')
        copy_bytes(title, text, strlen(text));
    if (text[0] == 'c')
        copy_by_hand(name, text);
    if (text[0] == 'd')
        copy_by_hand(name, text + 1);
    if (text[0] == 'e')
        die("%s", text);
    if (text[0] == 'f')
        die("other");
    return name[0] + title[0];
}

static int first_of(void)
{
    return kept[0];
}

static int dangling(const char *text)
{
    kept = malloc(16);
    if (text[0] == 'x')
        release(kept);
    if (text[0] == 'y')
        release(kept);
    return text[1] == '1' ? first_of() : text[1] == '2' ? puts(kept) : kept[3];
}

static int bracket(int depth);

static int square(int depth)
{
    return bracket(depth + 1) + 1;
}

static int curly(int depth)
{
    return bracket(depth + 1) + 2;
}

static int bracket(int depth)
{
    return depth < 0 ? 0 : (kept[0] == '[' ? square(depth) : curly(depth)) * 3;
}

static int nested(const char *text)
{
    kept = (char *)text;
    return bracket(0);
}

static const struct {
    const char *name;
    int (*run)(const char *);
} bugs[] = {{"local", local},     {"grown", grown},       {"checked", checked}, {"counted", counted},
            {"wrapped", wrapped}, {"dangling", dangling}, {"nested", nested}};

static int directly(const char *bug, const char *text)
{
    for (size_t i = 0; i < sizeof bugs / sizeof *bugs; i++)
        if (strcmp(bugs[i].name, bug) == 0)
            return bugs[i].run(text) + 1;
    return 0;
}

static int quoted(const char *bug, const char *text)
{
    for (size_t i = 0; i < sizeof bugs / sizeof *bugs; i++)
        if (strcmp(bugs[i].name, bug + 1) == 0)
            return bugs[i].run(text) + 2;
    return 0;
}

int main(void)
{
    char bug[20], text[40];
    if (scanf("%19s %39s", bug, text) != 2)
        return 0;
    return (bug[0] == '"' ? quoted(bug, text) : directly(bug, text)) < 0;
}
