#include "recorder/filebufs.h"

#include <pthread.h>

#include "base/library_data.h"
#include "recorder/objects.h"
#include "recorder/resources.h"

/* Where a filebuf has its FILE, and the pointer to its next byte. That to the end of what it has read follows. */
static const struct layout {
    size_t stream_at, next_at;
    /* libc++ takes the end for the size of the buffer. */
    bool keeps_end;
} layouts[] = {{64 + sizeof(pthread_mutex_t), 16, false}, {120, 24, true}};

struct carve_pointer_move carve_filebuf_take_back(const uint8_t *object, size_t stream_at)
{
    for (const struct layout *layout = layouts; carve_library_data(0) && layout < layouts + CARVE_COUNT(layouts);
         layout++) {
        if (stream_at < layout->stream_at)
            continue;
        size_t next_at = stream_at - layout->stream_at + layout->next_at;
        const uint8_t *ends[2];
        FILE *stream;
        struct carve_object buffer;
        carve_copy((void *)ends, object + next_at, sizeof ends);
        carve_copy((void *)&stream, object + stream_at, sizeof(void *));
        int64_t unread = ends[1] - ends[0];
        if (unread > 0 && carve_object_at((uintptr_t)ends[0], &buffer) && carve_object_is_readable(&buffer) &&
            ends[0] >= buffer.start && ends[1] <= buffer.start + buffer.size &&
            carve_resources_take_back(stream, ends[0], (size_t)unread))
            return layout->keeps_end ? (struct carve_pointer_move){next_at, unread}
                                     : (struct carve_pointer_move){next_at + sizeof *ends, -unread};
    }
    return (struct carve_pointer_move){0};
}
