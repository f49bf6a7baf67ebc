/* Valid C that few programs have. Older clangs fold what is done to an address here into constant expressions. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

extern void absent(void) __attribute__((weak));
extern int absent_number __attribute__((weak));
extern struct undefined absent_struct __attribute__((weak));
int here[4], there[4];
#define A ((intptr_t)here)
#define B ((intptr_t)there)

typedef int quad __attribute__((vector_size(16)));
typedef char wide __attribute__((vector_size(64)));

intptr_t offset = (intptr_t)&here[2] + 1;
struct { char c; __int128 big; } aligned = {1, 2};
struct { int n; char rest[]; } flexible = {1, "abc"};
__attribute__((annotate("kept"), used)) static int annotated;
int spaced __attribute__((address_space(1))) = 3;
int odd_name __asm__("odd.name$c") = 5;
_Thread_local int own = 1;

int arithmetic(int n)
{
    long sum = A * 3 + A / 7 + A % 5 + (uintptr_t)A / 9 + (uintptr_t)A % 11 + (A << 2) + (A >> 3) + ((uintptr_t)A >> 4);
    sum ^= (A & B) + (A | 1) + (A ^ B) + (A - B) + (short)A + (unsigned char)B + A / B + n % (A | 1);
    return (sum & 0) + n;
}

int floating(int n)
{
    double d = -(double)A + (float)(uintptr_t)B * 2.0f - (double)A / 3 + (long double)(float)(double)B;
    return n + ((double)A < 0.5) + ((long)(double)A == 0) + ((unsigned long)(float)B == 0) + (d != d);
}

int branches(int n)
{
    if (absent)
        absent();
    while (&absent_number && absent_number)
        n++;
    switch ((intptr_t)&absent_struct) {
    case 0:
        return n;
    default:
        return 0;
    }
}

int last_operand(int n) { return n > 1 && &absent_number != 0; }
int chooses(int n) { return (absent ? 4 : 7) + (n ? absent != 0 : 2) + *(absent ? here : there); }
int returns_comparison(void) { return absent == 0; }

int vectors(int n)
{
    quad q = (quad){A, B, 1, 2} + (quad){n, n, n, n}, r = __builtin_shufflevector((quad){A, 1, 2, 3}, q, 1, 2, 6, 7);
    return (r / (q | 1))[0] * 0 + (quad){A, B, 1, 2}[3] + r[0];
}

wide widest(wide w) { return w + w; }
_BitInt(77) bits(_BitInt(77) a, unsigned _BitInt(3) b) { return a / b; }
_Complex double turns(_Complex double z) { return z * z; }
__int128 huge(__int128 a, long double b) { return a % (__int128)b; }
int far(int __attribute__((address_space(1))) *p) { return *(*p ? p : &spaced); }
int größe(int ä) { goto über; über: return ä + odd_name + own; }

int jumps(int n)
{
    static const int distances[] = {&&first - &&first, &&second - &&first};
    goto *(&&first + distances[n & 1]);
first:
    n += 2;
second:
    __asm__ goto("" :::: out);
    n++;
out:
    return n;
}

static int real(int n) { return n + 1; }
int other_name(int) __attribute__((alias("real")));
static int local_name(int) __attribute__((alias("real")));
__attribute__((weak)) int replaceable(int n) { return n; }

static int resolved(int n) { return 2 * n; }
static int (*resolver(void))(int) { return resolved; }
int indirect(int) __attribute__((ifunc("resolver")));

#ifdef __x86_64__
__attribute__((target_clones("avx2", "default"))) int cloned(int n) { return n > 2 ? n : 3; }
__attribute__((ms_abi)) int foreign(int a, double b) { return a + (int)b; }
__attribute__((naked)) void bare(void) { __asm__("ret"); }
#else
#define cloned(n) (n)
#define foreign(a, b) (a)
#endif

static void release(char **p) { free(*p); }

int cleans(int n)
{
    for (int i = 0; i < n; i++) {
        __attribute__((cleanup(release))) char *block = malloc(4);
        char sized[n + 1];
        if (snprintf(sized, sizeof sized, "%d", i) == 1 && fflush(stdout) == 0)
            continue;
        n--;
    }
    return n;
}

int main(int argc, char **argv)
{
    int n = atoi(argv[1]), sum = arithmetic(n) + floating(n) + branches(n) + last_operand(n) + chooses(n);
    sum += returns_comparison() + vectors(n) + (int)bits(n, 2) + (int)turns(n) + (int)huge(n, 4) + far(&spaced);
    sum += größe(n) + jumps(n) + other_name(n) + local_name(n) + replaceable(n) + indirect(n) + cloned(n);
    printf("%d\n", sum + foreign(n, 2) + cleans(n) + aligned.c + flexible.rest[1] + (offset != 0));
    return 0;
}
