#include "sexp.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static void test_number(void)
{
    sexp *year = sexp_parse("1984");
    assert(sexp_kind(year) == SEXP_NUMBER);
    assert(sexp_number(year) == 1984);
    sexp_free(year);
}

static void test_list(void)
{
    sexp *sum = sexp_parse("(add 1 (neg 2))");
    assert(sexp_kind(sum) == SEXP_LIST);
    assert(sexp_length(sum) == 3);
    assert(sexp_kind(sexp_item(sum, 1)) == SEXP_NUMBER);
    sexp_free(sum);
}

static void test_round_trip(const char *text)
{
    sexp *whole = sexp_parse(text);
    char *printed = sexp_print(whole);
    assert(!strcmp(printed, text));
    free(printed);
    sexp_free(whole);
}

int main(void)
{
    test_number();
    test_list();
    test_round_trip("7");
    test_round_trip("word");
    test_round_trip("(open :mode (1 2))");
    assert(!sexp_parse("(unclosed"));
    return 0;
}
