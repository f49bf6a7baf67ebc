/* Small binary numbers between zeros, most of them behind a guard that refuses large ones. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SINK(name, type)                                                                                               \
    __attribute__((noinline)) static void name(type value)                                                             \
    {                                                                                                                  \
        printf(#name " %lld\n", (long long)value);                                                                     \
    }
SINK(free_le32, uint32_t)
SINK(guarded_le32, uint32_t)
SINK(guarded_be32, uint32_t)
SINK(loosely_guarded_le32, uint64_t)
SINK(le16_before_padding, uint32_t)
SINK(byte_before_a_guarded_field, uint32_t)
SINK(signed_be16, int)

static unsigned char data[64];

static uint32_t number(size_t at, size_t width, int big)
{
    uint32_t value = 0;
    for (size_t i = 0; i < width; i++)
        value |= (uint32_t)data[at + (big ? width - 1 - i : i)] << 8 * i;
    return value;
}

union value {
    uint16_t half;
    uint32_t word;
};

__attribute__((noinline)) static void from_union(const union value *value)
{
    printf("%u\n", value->word);
}

struct header {
    struct header *next;
    long kind;
};

struct symbol {
    struct header header;
    long line;
    uint32_t *count;
};

__attribute__((noinline)) static void from_larger_object(const struct header *header)
{
    printf("%u\n", *((const struct symbol *)header)->count);
}

struct wide {
    short copied[10], deciding[2];
} copy;

__attribute__((noinline)) static void from_many(const struct wide *wide)
{
    memcpy(&copy, wide, sizeof copy);
    if (wide->deciding[0] > 200)
        puts("first");
    if (wide->deciding[1] == 0)
        puts("second");
}

int main(void)
{
    if (fread(data, 1, sizeof data, stdin) != sizeof data)
        return 1;
    if (number(8, 4, 0) > 16)
        return 2;
    if (number(16, 4, 1) > 16)
        return 3;
    if (number(24, 4, 0) > 1000)
        return 4;
    if (number(33, 3, 0))
        return 5;
    if (data[32] > 100)
        return 6;
    free_le32(number(4, 4, 0));
    guarded_le32(number(8, 4, 0));
    guarded_be32(number(16, 4, 1));
    loosely_guarded_le32(number(24, 4, 0));
    le16_before_padding(number(28, 2, 0));
    byte_before_a_guarded_field(data[32]);
    signed_be16((int16_t)number(38, 2, 1));
    from_union(&(union value){.word = number(4, 4, 0)});
    struct symbol *symbol = calloc(1, sizeof *symbol);
    *(symbol->count = malloc(4)) = number(4, 4, 0);
    from_larger_object(&symbol->header);
    struct wide wide;
    for (int i = 0; i < 12; i++)
        ((short *)&wide)[i] = (short)number(40 + 2 * i, 2, 0);
    from_many(&wide);
    return 0;
}
