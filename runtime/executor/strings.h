/* The layouts of std::string. A short text lies in the object itself. bridge/carving/strings.py reads the same. */
#ifndef CARVE_STRINGS_H
#define CARVE_STRINGS_H

#include "base/base.h"

enum carve_string_layout { CARVE_LIBSTDCXX_STRING, CARVE_LIBCXX_STRING };

struct carve_string {
    uint64_t layout;
    uint8_t *object;
};

/* Room for a text and its terminator. */
struct carve_room {
    uint8_t *start;
    size_t size;
};

/* Where the string is to keep a text of this length: in itself, where it does now, or in a new block. */
struct carve_room carve_string_room(struct carve_string string, struct carve_room now, size_t length);
/* After the text has been written. */
void carve_string_set(struct carve_string string, struct carve_room room, size_t length);

#endif
