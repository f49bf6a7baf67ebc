#include "notes.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int notes_load(struct notes *notes, const char *data, size_t size, unsigned flags)
{
    while (flags & NOTES_FLAG_TRIM && size && *data == ' ')
        data++, size--;
    notes->text = memcpy(malloc(size), data, size);
    notes->size = size;
    for (size_t at = 0; flags & NOTES_FLAG_UPPER && at < size; at++)
        notes->text[at] = (char)toupper(data[at]);
    return 1;
}

char *notes_title(const struct notes *notes)
{
    return notes->size && notes->text[0] == '#' ? strndup(notes->text, notes->size) : strdup("");
}

void notes_show(const struct notes *notes)
{
    for (size_t at = 0; at < notes->size; at++)
        putchar(notes->text[at]);
}

int notes_count(const struct notes *notes)
{
    int count = 0;
    for (size_t at = 0; at < notes->size; at++)
        count += notes->text[at] == '\n';
    return count;
}

void notes_delete(struct notes *notes)
{
    free(notes->text);
}

int printer_init(struct printer *printer)
{
    *printer = (struct printer){malloc(LINE_BYTES), 1};
    return 1;
}

static void put_quote(struct printer *printer, const struct notes *notes)
{
    memcpy(printer->line, notes->text, notes->size);
}

int printer_print(struct printer *printer, struct notes *notes)
{
    if (notes->size > 4 && !memcmp(notes->text, "> > ", 4))
        put_quote(printer, notes);
    free(notes->text);
    notes->text = NULL;
    return 1;
}

int printer_close(struct printer *printer)
{
    printer->is_open = 0;
    return 1;
}

void printer_delete(struct printer *printer)
{
    free(printer->line);
}
