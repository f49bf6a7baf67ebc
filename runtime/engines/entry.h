/* What mutations work on. None decodes slots: any bytes are an entry. */
#ifndef CARVE_ENTRY_H
#define CARVE_ENTRY_H

#include "base/wire.h"

struct carve_entry {
    uint8_t *data;
    size_t size, room;
};

struct carve_span {
    size_t start, end;
};

/* How an integer is written. */
struct carve_format {
    size_t width;
    bool big_endian;
};

#define CARVE_NOWHERE SIZE_MAX

static inline bool carve_is_word(uint8_t byte)
{
    return (uint8_t)((byte | 0x20) - 'a') < 26 || (uint8_t)(byte - '0') < 10 || byte == '_';
}

/* The new bytes are cut to the room. They must not lie in the entry itself. */
void carve_entry_replace(struct carve_entry *entry, struct carve_span old, const void *data, size_t size);
/* One of the places where the bytes stand, or CARVE_NOWHERE. */
size_t carve_entry_find(const struct carve_entry *entry, const uint8_t *data, size_t size);
uint64_t carve_integer_read(const uint8_t *from, struct carve_format format);
void carve_integer_write(uint8_t *to, struct carve_format format, uint64_t value);

#endif
