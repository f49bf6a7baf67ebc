/* Nested lists of words and numbers: (add 1 (neg 2)). */
#ifndef SEXP_H
#define SEXP_H

#include <stddef.h>

typedef struct sexp sexp;
enum sexp_kind { SEXP_NUMBER, SEXP_WORD, SEXP_LIST };

/* Returns NULL unless the text is one expression. */
sexp *sexp_parse(const char *text);
/* The same for a text with `;` comments. */
sexp *sexp_parse_commented(const char *text);
enum sexp_kind sexp_kind(const sexp *self);
/* Only for a SEXP_NUMBER. */
long sexp_number(const sexp *self);
/* Only for a SEXP_LIST, and an index below its length. */
size_t sexp_length(const sexp *self);
const sexp *sexp_item(const sexp *self, size_t index);
/* Returns a block from malloc. */
char *sexp_print(const sexp *self);
void sexp_free(sexp *self);

#endif
