/* One function for each way to misuse memory. A line of input names it, and gives a text. A short text does no harm. */
#define _GNU_SOURCE
#include <alloca.h>
#include <malloc.h>
#include <sanitizer/asan_interface.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <time.h>
#include <unistd.h>
#include <wchar.h>

#define WAY(name) __attribute__((noinline)) void way_##name(const char *text, const wchar_t *wide, size_t size)
#define IS_LONG (size >= 16)

char *volatile kept;
char global[16];
struct record { char name[16]; char rest[400]; } fixed;

/* ASan's own kinds. */
WAY(heap) { kept = malloc(16); kept[size] = 1; }
WAY(stack) { char own[16]; kept = own; kept[size] = 1; }
WAY(below) { char own[16]; kept = own; kept[-IS_LONG] = 1; }
WAY(global) { kept = global; kept[size] = 1; }
WAY(dynamic) { kept = alloca(16 + !size); kept[size] = 1; }
WAY(freed) { kept = malloc(16); if (IS_LONG) free(kept); kept[0] = 1; }
WAY(scope) { { char own[16]; kept = own; } if (IS_LONG) kept[0] = 1; }
__attribute__((noinline)) static void keep_own(void) { char own[16]; kept = own; }
WAY(returned) { keep_own(); if (IS_LONG) kept[0] = 1; }
WAY(poisoned) { kept = malloc(64); ASAN_POISON_MEMORY_REGION(kept + 16, 48); kept[size] = 1; }
WAY(twice) { free(kept = malloc(16)); if (IS_LONG) free(kept); }
WAY(foreign) { kept = malloc(16); free(kept + IS_LONG); }
WAY(overlap) { kept = calloc(1, 400); memcpy(kept + 8, kept, size); }
WAY(negative) { kept = malloc(16); memset(kept, 0, 15 - size); }
WAY(usable) { kept = malloc(16); printf("%zu\n", malloc_usable_size(kept + IS_LONG)); }
WAY(refused) { kept = malloc(size << 50); puts(kept ? "some" : "none"); kept = calloc(SIZE_MAX / 2, size); }

/* What libc writes. */
WAY(stpcpy) { char to[16]; kept = stpcpy(to, text); puts(to); }
WAY(stpncpy) { char to[16]; kept = stpncpy(to, text, size + 1); puts(to); }
WAY(mempcpy) { char to[16]; kept = mempcpy(to, text, size + 1); puts(to); }
WAY(memccpy) { char to[16]; kept = memccpy(to, text, 0, 400); puts(to); }
WAY(explicit_bzero) { explicit_bzero(kept = malloc(16), size + 1); }
WAY(strftime) { strftime(kept = malloc(16), 400, text, &(struct tm){0}); }
WAY(wcscpy) { wchar_t to[16]; kept = (char *)wcscpy(to, wide); }
WAY(wcsncpy) { wchar_t to[16]; kept = (char *)wcsncpy(to, wide, size + 1); }
WAY(wmemset) { wchar_t to[16]; kept = (char *)wmemset(to, 1, size + 1); }
WAY(wmemmove) { wchar_t to[16]; kept = (char *)wmemmove(to, wide, size + 1); }
WAY(swprintf) { swprintf((wchar_t *)(kept = malloc(64)), 400, L"%ls", wide); }
WAY(wcschr) { kept = (char *)wcschr(wmemset(calloc(16, 4), L'a', size), L'b'); }
size_t strlcpy(char *, const char *, size_t) __attribute__((weak)), strlcat(char *, const char *, size_t) __attribute__((weak));
WAY(strlcpy) { strlcpy(kept = malloc(16), text, 400); }
WAY(strlcat) { strlcat(kept = calloc(1, 16), text, 400); }

/* These lie on the real stack, and overwrite the frames above. */
WAY(smash) { kept = alloca(16 + !size); sprintf(kept, "%s.", text); }
WAY(smash_too) { kept = alloca(16 + !size); sscanf(text, "%s", kept); }
WAY(astray) { if (IS_LONG) __asm__ volatile("mov %0, %%rsp; xor %%ebp, %%ebp; jmp *%0" : : "r"(size << 20)); }

/* What only a fortified build sees. */
WAY(claim) { char to[16]; snprintf(to, size + 1, "%s", "x"); puts(to); }
WAY(claim_read) { char to[16] = ""; printf("%zd %s\n", read(-1, to, size + 1), to); }
WAY(member) { struct record *own = malloc(sizeof *own); strcpy(own->name, text); puts(own->name); }
WAY(member_global) { sprintf(fixed.name, "%s", text); puts(fixed.name); }
WAY(last_member) { struct { int size; char text[1]; } *own = malloc(500); strcpy(own->text, text); puts(own->text); }
WAY(descriptors) { fd_set *set = calloc(100, sizeof *set); FD_SET(size * 64, set); kept = (char *)set; }

#define ROW(name) {#name, way_##name}
static const struct { const char *name; void (*run)(const char *, const wchar_t *, size_t); } ways[] = {
    ROW(heap), ROW(stack), ROW(below), ROW(global), ROW(dynamic), ROW(freed), ROW(scope), ROW(returned), ROW(poisoned),
    ROW(twice), ROW(foreign), ROW(overlap), ROW(negative), ROW(usable), ROW(refused), ROW(stpcpy), ROW(stpncpy),
    ROW(mempcpy), ROW(memccpy), ROW(explicit_bzero), ROW(strftime), ROW(wcscpy), ROW(wcsncpy), ROW(wmemset),
    ROW(wmemmove), ROW(swprintf), ROW(wcschr), ROW(strlcpy), ROW(strlcat), ROW(smash), ROW(smash_too), ROW(astray),
    ROW(claim), ROW(claim_read), ROW(member), ROW(member_global), ROW(last_member), ROW(descriptors)};

int main(void)
{
    static char name[32], text[400];
    static wchar_t wide[400];
    if (scanf("%31s %399s", name, text) != 2)
        return 1;
    mbstowcs(wide, text, 400);
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++)
        if (!strcmp(name, ways[i].name))
            ways[i].run(text, wide, strlen(text));
    return 0;
}
