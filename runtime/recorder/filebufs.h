/* Finds the buffer that a std::filebuf keeps in front of its FILE. */
#ifndef CARVE_FILEBUFS_H
#define CARVE_FILEBUFS_H

#include "base/base.h"

struct carve_pointer_move {
    size_t offset;
    int64_t by;
};

/* `object` points to a stream at `stream_at`. If that is a filebuf's, its unread bytes go back to the stream's file,
 * and the result says which pointer to move so that the buffer is empty. */
struct carve_pointer_move carve_filebuf_take_back(const uint8_t *object, size_t stream_at);

#endif
