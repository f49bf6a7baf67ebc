/* Faults that an optimizer can delete. `./prog N 16` runs fault N; without a second argument it prints their number. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct node { struct node *next; int key, uses; };
struct pair { int first, second; };
static struct node last = {0, 2, 0}, first = {&last, 1, 0};
struct node *nodes = &first;
static char written_only[16];
int result;

static int unused_load(int n) { char *p = malloc(16); char c = p[n]; (void)c; free(p); return 0; }
static int unused_field(int n) { struct node *s = n > 9 ? NULL : nodes; int key = s->key; (void)key; return 0; }
static int load_before_check(int n) { char b[16] = "x"; char c = b[n]; return n < 16 ? c : 0; }
static int unread_local(int n) { char b[16]; b[n] = 1; return 0; }
static int unread_constant_index(int n) { char b[16]; int i = 17; b[i] = (char)n; return 0; }
static int unread_global(int n) { written_only[n] = 1; return 0; }
static int unread_block(int n) { char *p = malloc(16); p[n] = 1; free(p); return 0; }
static int unread_leaked_block(int n) { char *p = malloc(16); p[n] = 1; return 0; }
static int unread_loop(int n) { char b[16]; for (int i = 0; i <= n; i++) b[i] = 1; return 0; }
static int unread_memset(int n) { char b[16]; memset(b, 0, n + 1); return 0; }
static int unread_strcpy(int n) { char *p = malloc(n); strcpy(p, "seventeen letters"); free(p); return 0; }
static int unread_sprintf(int n) { char b[4]; sprintf(b, "%s", "too long"); return n; }
static int unused_strlen(int n) { char *p = malloc(n); free(p); size_t size = strlen(p); (void)size; return 0; }
static int store_after_free(int n) { int *p = malloc(n); free(p); *p = 1; return 0; }
static int store_before_free(int n) { char *p = malloc(16); p[n] = 1; result = p[0]; free(p); return 0; }
static int forwarded(int n) { char *p = malloc(16); p[n] = 1; result++; int c = p[n]; free(p); return c; }
static int double_free(int n) { char *p = malloc(n); free(p); free(p); return 0; }
static int out_of_scope(int n) { int *p; { int inner = n; p = &inner; } return *p; }
static int too_wide(int n) { short s = (short)n; return (int)*(long *)&s; }
static int into_literal(int n) { char *p = "text"; p[0] = (char)n; return 0; }
static int null_on_a_path(int n) { int *p = n > 9 ? NULL : &result; *p = 3; return 0; }
static int null_call(int n) { int (*f)(int) = n > 9 ? NULL : unread_local; return f(0); }
static int wrapped_index(int n) { int big = INT_MAX - 15 + n; return big > n ? 0 : written_only[n]; }

static int null_after_search(int n)
{
    struct node *s = nodes;
    while (s && s->key != n)
        s = s->next;
    return s || n > 9 ? ++s->uses : 0;
}

static void put(char *to, int n) { to[n] = 1; }
static int get(const char *from, int n) { result++; return from[n]; }
static int second(int a, int b) { result += b; return b > 99 ? a : b; }
static struct pair both(const int *from, int n) { result++; return (struct pair){from[0], from[n]}; }
static int share(int a, int b) { result++; return a / b; }
static int store_in_callee(int n) { char b[16]; put(b, n); return 0; }
static int load_in_callee(int n) { char b[16] = "x"; get(b, n); return 0; }
static int load_for_callee(int n) { second(written_only[n], n); return 0; }
static int half_of_a_result(int n) { int b[16] = {1}; return both(b, n).first; }

static int unused_division(int n) { int q = 7 / (n - 16); (void)q; return 0; }
static int zero_on_a_path(int n) { int d = n > 9 ? 0 : 3; return 100 % d; }
static int one_divided(int n) { return 1 / (n - 16); }
static int zero_in_callee(int n) { return share(n, 0); }
static int unused_in_callee(int n) { share(5, n - 16); return 0; }
static int least_by_minus_one(int n) { int d = -1; return (INT_MIN + n - 16) / d; }

static int (*const faults[])(int) = {
    unused_load, unused_field, load_before_check, unread_local, unread_constant_index, unread_global, unread_block,
    unread_leaked_block, unread_loop, unread_memset, unread_strcpy, unread_sprintf, unused_strlen, store_after_free,
    store_before_free, forwarded, double_free, out_of_scope, too_wide, into_literal, null_on_a_path, null_call,
    wrapped_index, null_after_search, store_in_callee, load_in_callee, load_for_callee, half_of_a_result,
    unused_division, zero_on_a_path, one_divided, zero_in_callee, unused_in_callee, least_by_minus_one,
};

int main(int argc, char **argv)
{
    if (argc < 3)
        return printf("%zu\n", sizeof faults / sizeof *faults) < 0;
    result = faults[atoi(argv[1])](atoi(argv[2]));
    return 0;
}
