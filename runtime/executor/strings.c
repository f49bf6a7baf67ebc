#include "executor/strings.h"

#include "memory/heap.h"

static struct carve_room own_room(struct carve_string string)
{
    return string.layout == CARVE_LIBCXX_STRING ? (struct carve_room){string.object + 1, 23}
                                                : (struct carve_room){string.object + 16, 16};
}

struct carve_room carve_string_room(struct carve_string string, struct carve_room now, size_t length)
{
    if (length < own_room(string).size)
        return own_room(string);
    if (length < now.size)
        return now;
    size_t size = string.layout == CARVE_LIBCXX_STRING ? carve_round_up(length + 1, 16) : length + 1;
    return (struct carve_room){carve_heap_allocate(size, 16), size};
}

void carve_string_set(struct carve_string string, struct carve_room room, size_t length)
{
    bool is_short = room.start == own_room(string).start;
    if (string.layout == CARVE_LIBSTDCXX_STRING)
        carve_copy(string.object, (uintptr_t[]){(uintptr_t)room.start, length, room.size - 1}, is_short ? 16 : 24);
    else if (is_short)
        *string.object = (uint8_t)(length << 1);
    else
        carve_copy(string.object, (uintptr_t[]){room.size | 1, length, (uintptr_t)room.start}, 24);
}
