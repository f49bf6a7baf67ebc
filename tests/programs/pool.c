/* A pool that tells ASan about its blocks, and a program that uses the rest of the sanitizer's interface. */
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#if __has_feature(address_sanitizer)
#define WITH_ASAN(code) code
const char *__asan_default_options(void) { return "allow_user_poisoning=0"; }
void __asan_on_error(void) { _Exit(0); }
int __lsan_is_turned_off(void) { return 1; }
#else
#define WITH_ASAN(code) 0
#endif

enum { POOL = 4096, ITEMS = 64 };
static char *pool, *first, *items, table[64];
static __thread _Alignas(8) char local[64];
static size_t used;
static volatile char sink;

static char *pool_get(size_t size)
{
    char *block = pool + used;
    used += (size + 31) & ~(size_t)15;
    ASAN_UNPOISON_MEMORY_REGION(block, size);
    return block;
}

__attribute__((no_sanitize("address"), noinline)) static char unchecked(const char *at)
{
    return *(const volatile char *)at;
}

static void resize_items(size_t from, size_t to)
{
    (void)WITH_ASAN(__sanitizer_annotate_contiguous_container(items, items + ITEMS, items + from, items + to));
}

static int is_poisoned(const char *at)
{
    return WITH_ASAN(__asan_address_is_poisoned(at));
}

__attribute__((noinline)) static int on_stack(int poison)
{
    _Alignas(32) char frame[64];
    int before = is_poisoned(frame + 32);
    if (poison)
        ASAN_POISON_MEMORY_REGION(frame, sizeof frame);
    return before;
}

/* Small letters change what is poisoned, and capitals touch memory. The result has a bit for each place. */
__attribute__((noinline)) int probe(char *outer)
{
    char *mapped = mmap(NULL, POOL, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), *fresh = malloc(32);
    const char *places[] = {first + 12, first + 13, pool + used, table,  table + 40, local, local + 40,
                            outer,      outer + 40, items + 19,  items + 20, mapped, fresh, pool + POOL};
    int result = on_stack(0);
    for (size_t i = 0; i < sizeof places / sizeof *places; i++)
        result = 2 * result + is_poisoned(places[i]);
    if (WITH_ASAN(!__sanitizer_verify_contiguous_container(items, items + 20, items + ITEMS) ||
                  __sanitizer_get_allocated_size(fresh) != 32 || !__sanitizer_get_ownership(pool)))
        return -1;
    for (int letter; (letter = getchar()) != EOF;) {
        switch (letter) {
        case 'a': pool_get(5)[4] = first[12]; break;
        case 'b': ASAN_POISON_MEMORY_REGION(pool, POOL); break;
        case 'c': ASAN_UNPOISON_MEMORY_REGION(pool, POOL + 16); break;
        case 'd': ASAN_POISON_MEMORY_REGION(table, 8), ASAN_UNPOISON_MEMORY_REGION(table + 40, 8); break;
        case 'e': ASAN_POISON_MEMORY_REGION(local, 8), ASAN_UNPOISON_MEMORY_REGION(local + 40, 8); break;
        case 'f': ASAN_POISON_MEMORY_REGION(outer, 8), ASAN_UNPOISON_MEMORY_REGION(outer + 40, 8); break;
        case 'g': resize_items(20, 40); break;
        case 'h': ASAN_POISON_MEMORY_REGION(mapped, POOL), ASAN_POISON_MEMORY_REGION(fresh, 32); break;
        case 'i': free(pool), free(items); break;
        case 'j': on_stack(1); break;
        case 'k': sink = unchecked(first + 13); break;
        case 'A': sink = first[13]; break;
        case 'B': sink = pool_get(16)[16]; break;
        case 'C': sink = table[40]; break;
        case 'D': sink = outer[40]; break;
        case 'E': sink = items[24]; break;
        }
    }
    return result;
}

/* The text is in a block of just its size. */
__attribute__((noinline)) int measure(const char *text)
{
    size_t size = strlen(text);
    return text[0] == '!' ? text[size + 1] : (int)size;
}

int main(int argc, char **argv)
{
    _Alignas(8) char outer[64];
    (void)WITH_ASAN(__sanitizer_set_report_path("/nowhere/log"));
    pool = calloc(POOL, 1), items = calloc(ITEMS, 1);
    (void)WITH_ASAN(__lsan_ignore_object(pool));
    resize_items(ITEMS, 20);
    ASAN_POISON_MEMORY_REGION(pool, POOL);
    ASAN_POISON_MEMORY_REGION(table + 32, 32);
    ASAN_POISON_MEMORY_REGION(local + 32, 32);
    ASAN_POISON_MEMORY_REGION(outer + 32, 32);
    first = pool_get(13);
    if (argc > 1)
        sink = (char)measure(strcpy(pool_get(strlen(argv[1]) + 1), argv[1]));
    probe(outer);
    ASAN_UNPOISON_MEMORY_REGION(outer, sizeof outer);
    return 0;
}
