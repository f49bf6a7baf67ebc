/* What the parts of the mutator work on. None knows the unit's slots: any bytes are an entry. */
#ifndef CARVE_ENTRY_H
#define CARVE_ENTRY_H

#include "base/base.h"

struct carve_entry {
    uint8_t *data;
    size_t size, room;
};

#endif
