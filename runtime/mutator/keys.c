#include "mutator/keys.h"

#include <string.h>

#include "base/random.h"
#include "base/symbols.h"

#define MOST_KEYS ((size_t)1 << 17)
#define BUCKETS ((size_t)1 << 15)
#define LONGEST_NAME 40
#define SEARCHED_BYTES 2048
/* The least tried of so many keys is taken. */
#define CONTESTANTS 6

struct table {
    struct key *keys;
    size_t count;
};

struct key {
    struct carve_bytes name; /* empty for a number */
    uint64_t hash;           /* or the number */
    const struct table *table;
    struct key *next; /* in its bucket */
};

/* Where a key stands in an entry. */
struct place {
    struct carve_span span;
    const struct table *table;
};

static struct key *keys, **buckets;
static struct table *tables;
static size_t key_count, table_count, name_count;
static struct carve_tries *tries;

static uint64_t hash_more(uint64_t hash, uint8_t byte)
{
    return (hash + (byte | 0x20)) * 0x9E3779B97F4A7C15u;
}

static void add_key(struct carve_bytes name, uint64_t hash)
{
    for (size_t i = 0; i < name.size; i++)
        hash = hash_more(hash, name.data[i]);
    struct table *table = &tables[table_count];
    struct key **bucket = &buckets[carve_mix(hash) % BUCKETS];
    for (const struct key *key = *bucket; key && key->table == table; key = key->next)
        if (key->hash == hash)
            return;
    if (key_count == MOST_KEYS)
        return;
    table->keys = table->count++ ? table->keys : &keys[key_count];
    keys[key_count] = (struct key){name, hash, table, *bucket};
    *bucket = &keys[key_count++];
}

/* Most of a column's values differ if they are keys. */
static void end_table(size_t rows)
{
    struct table *table = &tables[table_count];
    if (table->count > 1 && 2 * table->count > rows) {
        table_count++;
        return;
    }
    for (; table->count; table->count--) {
        const struct key *last = &keys[--key_count];
        buckets[carve_mix(last->hash) % BUCKETS] = last->next;
    }
}

static void load_column(struct carve_bytes *wire)
{
    uint64_t symbol = carve_word(wire), offset = carve_word(wire), stride = carve_word(wire), size = carve_word(wire);
    bool is_name = carve_word(wire);
    if (symbol >= carve_symbol_count || !stride || offset + size > stride || (!is_name && size > 8))
        carve_die(CARVE_DAMAGED);
    size_t rows = carve_symbols[symbol].address ? carve_symbols[symbol].size / stride : 0;
    for (size_t row = 0; row < rows; row++) {
        const uint8_t *cell = carve_symbols[symbol].address + row * stride + offset;
        size_t length = 0;
        while (is_name && length < size && cell[length])
            length++;
        if (length)
            add_key((struct carve_bytes){cell, length}, 0);
        else if (!is_name)
            add_key((struct carve_bytes){0}, carve_integer_read(cell, (struct carve_format){size, false}));
    }
    end_table(rows);
}

void carve_keys_load(struct carve_bytes *wire, struct carve_tries *shared)
{
    tries = shared;
    keys = carve_reserve(MOST_KEYS * sizeof *keys);
    tables = carve_reserve(MOST_KEYS * sizeof *tables);
    buckets = (struct key **)carve_reserve(BUCKETS * sizeof(void *));
    for (size_t left = carve_length(wire); left--;) {
        for (size_t names = carve_length(wire); names--;)
            add_key(carve_string(wire), 0);
        end_table(0);
    }
    name_count = key_count;
    for (size_t left = carve_length(wire); left--;)
        load_column(wire);
}

/* One of the tables that have the key. */
static const struct table *table_with(uint64_t hash, size_t name_size)
{
    const struct table *found = NULL;
    size_t count = 0;
    for (const struct key *key = buckets[carve_mix(hash) % BUCKETS]; key; key = key->next)
        if (key->hash == hash && key->name.size == name_size && !carve_random_below(++count))
            found = key->table;
    return found;
}

static const struct key *least_tried(const struct table *table)
{
    const struct key *best = &table->keys[carve_random_below(table->count)];
    for (size_t left = carve_random_below(CONTESTANTS); left--;) {
        const struct key *other = &table->keys[carve_random_below(table->count)];
        best = *carve_tries_of(tries, other->hash) < *carve_tries_of(tries, best->hash) ? other : best;
    }
    carve_tries_add(carve_tries_of(tries, best->hash));
    return best;
}

/* The longest key that starts there and ends with a word. Its table is null if there is none. */
static struct place key_at(const struct carve_entry *entry, size_t start)
{
    struct place place = {{start, start}, NULL};
    uint64_t hash = 0;
    for (size_t end = start; end < carve_min(entry->size, start + LONGEST_NAME) && entry->data[end] > ' ';) {
        hash = hash_more(hash, entry->data[end++]);
        if (!carve_is_word(entry->data[end - 1]) || (end < entry->size && carve_is_word(entry->data[end])))
            continue;
        const struct table *table = table_with(hash, end - start);
        if (table || place.span.end == start)
            place = (struct place){{start, end}, table};
    }
    return place;
}

static void put(struct carve_entry *entry, struct carve_span span, const struct key *key)
{
    carve_entry_replace(entry, span, key->name.data, key->name.size);
}

bool carve_keys_edit(struct carve_entry *entry)
{
    struct place chosen = {{entry->size, entry->size}, NULL}, before = chosen, last = chosen;
    /* A word that is no key may still stand where one would. */
    bool takes_any = name_count && !carve_random_below(4);
    size_t start = entry->size > SEARCHED_BYTES ? carve_random_below(2) * carve_random_below(entry->size) : 0;
    for (size_t at = start, count = 0; at < carve_min(entry->size, start + SEARCHED_BYTES); at++) {
        if (!carve_is_word(entry->data[at]) || (at && carve_is_word(entry->data[at - 1])))
            continue;
        struct place place = key_at(entry, at);
        if ((place.table || takes_any) && !carve_random_below(++count)) {
            chosen = place;
            before = last;
        }
        last = place;
    }
    if (!chosen.table && !name_count)
        return false;
    put(entry, chosen.span, least_tried(chosen.table ? chosen.table : keys[carve_random_below(name_count)].table));
    /* In `string.rep`, the first key names the table of the second. */
    if (before.table && before.span.end + 1 == chosen.span.start && carve_random_below(2))
        put(entry, before.span, &before.table->keys[carve_random_below(before.table->count)]);
    return true;
}

struct carve_bytes carve_keys_like(struct carve_bytes word)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < word.size; i++)
        hash = hash_more(hash, word.data[i]);
    const struct table *table = word.size ? table_with(hash, word.size) : NULL;
    if (table)
        return table->keys[carve_random_below(table->count)].name;
    return name_count ? keys[carve_random_below(name_count)].name : (struct carve_bytes){0};
}

bool carve_keys_other_number(uint64_t *number)
{
    const struct table *table = table_with(*number, 0);
    if (table)
        *number = least_tried(table)->hash;
    return table;
}
