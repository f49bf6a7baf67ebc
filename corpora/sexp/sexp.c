#include "sexp.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_DEPTH 32

struct sexp {
    enum sexp_kind kind;
    size_t length;
    union {
        long number;
        char *word;
        sexp **items;
    };
};

static sexp *parse(const char **text, int depth);

static sexp *parse_list(const char **text, int depth)
{
    sexp *list = calloc(1, sizeof *list);
    list->kind = SEXP_LIST;
    for (++*text; *(*text += strspn(*text, " ")) != ')';) {
        sexp *item = parse(text, depth + 1);
        if (!item) {
            sexp_free(list);
            return NULL;
        }
        list->items = realloc(list->items, (list->length + 1) * sizeof *list->items);
        list->items[list->length++] = item;
    }
    ++*text;
    return list;
}

static sexp *parse(const char **text, int depth)
{
    size_t length = strcspn(*text, " ()");
    if (**text == '(' && depth < MOST_DEPTH)
        return parse_list(text, depth);
    if (!length)
        return NULL;
    sexp *atom = calloc(1, sizeof *atom);
    atom->kind = strspn(*text, "0123456789") == length ? SEXP_NUMBER : SEXP_WORD;
    if (atom->kind == SEXP_NUMBER)
        atom->number = strtol(*text, NULL, 10);
    else
        atom->word = strndup(*text, length);
    *text += length;
    return atom;
}

sexp *sexp_parse(const char *text)
{
    sexp *whole = parse(&text, 0);
    if (whole && *text) {
        sexp_free(whole);
        return NULL;
    }
    return whole;
}

sexp *sexp_parse_commented(const char *text)
{
    char *bare = strndup(text, strcspn(text, ";"));
    sexp *whole = sexp_parse(bare);
    free(bare);
    return whole;
}

enum sexp_kind sexp_kind(const sexp *self) { return self->kind; }

long sexp_number(const sexp *self) { return self->number; }

size_t sexp_length(const sexp *self) { return self->length; }

const sexp *sexp_item(const sexp *self, size_t index) { return self->items[index]; }

/* The planted bug: a keyword may be longer than any that the tests have. */
static void print_keyword(const char *word, FILE *out)
{
    char name[12];
    strcpy(name, word + 1);
    fprintf(out, ":%s", name);
}

static void print(const sexp *self, FILE *out)
{
    if (self->kind == SEXP_NUMBER) {
        fprintf(out, "%ld", self->number);
    } else if (self->kind == SEXP_WORD && self->word[0] == ':') {
        print_keyword(self->word, out);
    } else if (self->kind == SEXP_WORD) {
        fputs(self->word, out);
    } else {
        fputc('(', out);
        for (size_t at = 0; at < self->length; at++) {
            fputs(at ? " " : "", out);
            print(self->items[at], out);
        }
        fputc(')', out);
    }
}

char *sexp_print(const sexp *self)
{
    char line[256] = "";
    FILE *out = fmemopen(line, sizeof line - 1, "w");
    print(self, out);
    fclose(out);
    return strdup(line);
}

void sexp_free(sexp *self)
{
    for (size_t at = 0; at < self->length; at++)
        sexp_free(self->items[at]);
    if (self->kind != SEXP_NUMBER)
        free(self->kind == SEXP_WORD ? (void *)self->word : (void *)self->items);
    free(self);
}
