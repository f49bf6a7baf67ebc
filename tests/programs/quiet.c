/* Faults that ASan does not see, beside code that only looks as if it had one. Each line of the input is a command. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

struct pair {
    char *key;
    int weight;
};

static struct pair **pairs;
static size_t count;

static void scale(const char *text)
{
    int rows = atoi(text), bytes = rows * 4096;
    free(malloc((size_t)bytes & 0xff));
}

static void shift(const char *text)
{
    printf("%d\n", 1 << atoi(text));
}

static void wrap(const char *text)
{
    printf("%u\n", (unsigned)atoi(text) * 4000000000u);
}

static void hack(const char *text)
{
    struct {
        int count, items[2];
    } *list = calloc(1, 64);
    struct {
        int items[2], count;
    } pair = {{0}, 0};
    if (list)
        list->items[5] = pair.items[atoi(text) % 3];
    free(list);
}

static void *checked_alloc(size_t size)
{
    void *block = malloc(size);
    if (!block)
        abort();
    return block;
}

static void label(const char *text)
{
    char *copy = strcpy(checked_alloc(strlen(text) + 1), text);
    if (copy[0] == '!')
        return;
    free(copy);
}

static void weigh(const char *text)
{
    struct pair *pair = checked_alloc(sizeof *pair);
    if (text[0] != '?')
        pair->weight = 1;
    if (pair->weight)
        puts("heavy");
    free(pair);
}

static void sign(const char *text)
{
    int number;
    sscanf(text, "%d", &number);
    for (volatile int round = 0; round < 100000; round++)
        continue;
    if (number < 0)
        puts("negative");
}

static void drop(const char *text)
{
    char *buffer;
    if (text[0] != '?')
        buffer = NULL;
    free(*(char *volatile *)&buffer);
}

static void dump(const char *text)
{
    char record[8];
    record[0] = text[0];
    fwrite(record, 1, sizeof record, stdout);
}

static void toss(const char *text)
{
    FILE *source = fopen("/dev/urandom", "r");
    for (int i = 0; source && i < atoi(text); i++)
        puts(fgetc(source) & 1 ? "heads" : "tails");
}

static void now(const char *text)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    for (long left = time.tv_nsec % 977; left; left /= 2)
        puts(text);
}

static void add(const char *text)
{
    struct pair **more = realloc(pairs, (count + 1) * sizeof *pairs);
    if (!more) {
        free(pairs);
        while (count)
            free(pairs[--count]);
        exit(1);
    }
    pairs = more;
    pairs[count] = checked_alloc(sizeof **pairs);
    pairs[count++]->key = strdup(text);
}

static void show(const char *text)
{
    (void)text;
    for (size_t i = 0; i < count; i++)
        putchar(pairs[i]->key[0]);
}

static const struct {
    const char *name;
    void (*run)(const char *text);
} commands[] = {{"scale", scale}, {"shift", shift}, {"wrap", wrap}, {"label", label}, {"weigh", weigh},
                {"sign", sign},   {"drop", drop},   {"dump", dump}, {"toss", toss},   {"now", now},
                {"add", add},     {"show", show},   {"hack", hack}};

int main(void)
{
    char line[64], *kept[64];
    for (size_t lines = 0; lines < 64 && fgets(line, sizeof line, stdin); lines++) {
        kept[lines] = strcpy(checked_alloc(sizeof line), line);
        for (size_t i = 0; i < sizeof commands / sizeof *commands; i++)
            if (!strncmp(kept[lines], commands[i].name, strlen(commands[i].name)))
                commands[i].run(line + strlen(commands[i].name) + 1);
    }
    return 0;
}
