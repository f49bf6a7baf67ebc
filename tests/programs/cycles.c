/* `./prog N` never ends, each time by another kind of cycle. Without an argument it prints their number. */
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

extern void absent(void) __attribute__((weak));
static jmp_buf again;

static void release(int *p) { fflush(stdout); }

static int empty(int n) { for (;;) {} }
static int assumed_finite(int n) { unsigned i = 1; while (i != 2u * n) i += 2; return 0; }
static int do_while_true(int n) { do { n ^= 1; } while (1); }
static int constant_expression(int n) { do { n ^= 1; } while (!absent); return n; }
static int continue_out_of_scope(int n) { while (n) { int local = n; if (local) continue; n--; } return 0; }
static int continue_with_cleanup(int n) { for (;;) { __attribute__((cleanup(release))) int v = n; if (v) continue; break; } return 0; }
static int goto_out_of_scope(int n) { top: { char sized[n]; if (sizeof sized) goto top; } return 0; }
static int goto_itself(int n) { top: goto top; }
static int two_entries(int n) { if (n) goto b; a: n ^= 2; b: n ^= 4; goto a; }
static int from_a_switch(int n) { top: switch (n) { case 1: goto top; default: return 0; } }
static int computed(int n) { static void *to[] = {&&out, &&top}; top: goto *to[n]; out: return 0; }
static int tail_call(int n) { __attribute__((musttail)) return tail_call(n); }
static int long_jump(int n) { setjmp(again); longjmp(again, n); }
#ifdef __x86_64__
static int assembly(int n) { top: __asm__ goto("jmp %l0" :::: top); return 0; }
#else
static int assembly(int n) { top: __asm__ goto("b %l0" :::: top); return 0; }
#endif

static int (*const cycles[])(int) = {
    empty, assumed_finite, do_while_true, constant_expression, continue_out_of_scope, continue_with_cleanup,
    goto_out_of_scope, goto_itself, two_entries, from_a_switch, computed, tail_call, long_jump, assembly,
};

int main(int argc, char **argv)
{
    if (argc < 2)
        return printf("%zu\n", sizeof cycles / sizeof *cycles) < 0;
    return cycles[atoi(argv[1])](argc - 1);
}
