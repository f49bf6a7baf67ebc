#include "engines/entry.h"

#include "base/random.h"

/* A search must not cost more than a run. */
#define SEARCHED_BYTES 16384

void carve_entry_replace(struct carve_entry *entry, struct carve_span old, const void *data, size_t size)
{
    size = carve_min(size, entry->room - (entry->size - (old.end - old.start)));
    carve_copy(entry->data + old.start + size, entry->data + old.end, entry->size - old.end);
    carve_copy(entry->data + old.start, data, size);
    entry->size += size - (old.end - old.start);
}

size_t carve_entry_find(const struct carve_entry *entry, const uint8_t *data, size_t size)
{
    if (!size || size > entry->size)
        return CARVE_NOWHERE;
    size_t places = entry->size - size + 1, found = CARVE_NOWHERE, count = 0;
    /* Of a long entry, the start or some other stretch. */
    size_t start = places > SEARCHED_BYTES && carve_random_below(2) ? carve_random_below(places - SEARCHED_BYTES) : 0;
    for (size_t at = start, end = carve_min(places, start + SEARCHED_BYTES); at < end; at++) {
        size_t same = 0;
        while (same < size && entry->data[at + same] == data[same])
            same++;
        if (same == size && !carve_random_below(++count))
            found = at;
    }
    return found;
}

uint64_t carve_integer_read(const uint8_t *from, struct carve_format format)
{
    uint64_t value = 0;
    for (size_t i = 0; i < format.width; i++)
        value |= (uint64_t)from[format.big_endian ? format.width - 1 - i : i] << 8 * i;
    return value;
}

void carve_integer_write(uint8_t *to, struct carve_format format, uint64_t value)
{
    for (size_t i = 0; i < format.width; i++)
        to[format.big_endian ? format.width - 1 - i : i] = (uint8_t)(value >> 8 * i);
}
