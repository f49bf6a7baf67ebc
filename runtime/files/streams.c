#include "files/streams.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <string.h>

#include "files/connections.h"
#include "files/files.h"
#include "memory/context.h"

#define GLIBC_LINKED 0x80
#define GLIBC_IN_BACKUP 0x100
#define BUFFER_BYTES 4096

struct stream {
    FILE *file;
    int fd;
    uint64_t flags, standard; /* a bit each for stdin, stdout and stderr */
    struct carve_bytes pushed_back, unwritten;
};

extern FILE *_IO_list_all;
int __underflow(FILE *stream);

static struct stream *streams;
static size_t stream_count;
static FILE *standard[3], *others[3], *engines_newest;

void carve_streams_load(struct carve_bytes *resources)
{
    stream_count = carve_length(resources);
    streams = carve_reserve(stream_count * sizeof *streams);
    for (struct stream *stream = streams; stream < streams + stream_count; stream++) {
        uint64_t object = carve_word(resources);
        if (object >= carve_context->object_count || carve_context->objects[object].kind != CARVE_STREAM)
            carve_die(CARVE_DAMAGED);
        stream->file = (FILE *)carve_context->addresses[object];
        stream->fd = (int)carve_word(resources);
        stream->flags = carve_word(resources);
        stream->standard = carve_word(resources);
        stream->pushed_back = carve_string(resources);
        stream->unwritten = carve_string(resources);
    }
}

static void build(const struct stream *stream)
{
    FILE *model = fopen("/dev/null", !(stream->flags & CARVE_WRITES) ? "r" : stream->flags & CARVE_READS ? "r+" : "w");
    if (!model || malloc_usable_size(model) > CARVE_STREAM_BYTES)
        carve_die("cannot build a stream: %s", model ? "this C library's FILE is too large" : strerror(errno));
    char *buffer = (char *)carve_round_up((uintptr_t)carve_reserve(BUFFER_BYTES + 128), 64);
    /* A FILE cannot read ahead of what has been typed. */
    bool typed = stream->flags & CARVE_READS && carve_files_is_terminal(stream->fd);
    setvbuf(model, buffer + (stream->flags >> 8) % 64, _IOFBF, typed ? 1 : BUFFER_BYTES);
    size_t size = malloc_usable_size(model);
    uintptr_t *words = carve_copy(stream->file, model, size);
    for (size_t i = 0; i < size / sizeof *words; i++)
        if (words[i] - (uintptr_t)model < size)
            words[i] += (uintptr_t)stream->file - (uintptr_t)model;
    fclose(model);
    stream->file->_chain = NULL;
    stream->file->_fileno = stream->fd;
    stream->file->_offset = -1;
    stream->file->_flags &= ~GLIBC_LINKED;
    stream->file->_flags |= stream->flags & CARVE_AT_EOF ? _IO_EOF_SEEN : 0;
    stream->file->_flags |= stream->flags & CARVE_IN_ERROR ? _IO_ERR_SEEN : 0;
}

void carve_streams_arm(void)
{
    for (const struct stream *stream = streams; stream < streams + stream_count; stream++) {
        build(stream);
        for (unsigned i = 0; i < CARVE_COUNT(standard); i++)
            if (stream->standard >> i & 1)
                others[i] = standard[i] = stream->file;
    }
}

void carve_streams_begin(bool with_files)
{
    engines_newest = _IO_list_all;
    for (const struct stream *stream = streams; stream < streams + stream_count; stream++) {
        if (stream->flags & CARVE_READS && with_files)
            carve_connections_flood(stream->fd);
        /* Code such as gnulib's freadptr looks into the buffer, and must find it filled. */
        if (stream->flags & CARVE_READ_AHEAD && with_files && __underflow(stream->file) == EOF)
            stream->file->_flags &= ~_IO_EOF_SEEN;
        for (size_t left = stream->pushed_back.size; left--;)
            ungetc(stream->pushed_back.data[left], stream->file);
        if (stream->unwritten.size)
            fwrite(stream->unwritten.data, 1, stream->unwritten.size, stream->file);
    }
}

void carve_streams_swap(void)
{
    FILE **variables[] = {&stdin, &stdout, &stderr};
    for (unsigned i = 0; i < CARVE_COUNT(variables); i++) {
        FILE *other = others[i];
        others[i] = *variables[i];
        *variables[i] = other;
    }
}

/* glibc lists the newest stream first. */
void carve_streams_reset(void)
{
    for (unsigned i = 0; i < CARVE_COUNT(standard); i++)
        others[i] = standard[i];
    while (_IO_list_all && _IO_list_all != engines_newest) {
        __fpurge(_IO_list_all);
        fclose(_IO_list_all);
    }
}

size_t carve_streams_flush_output(void)
{
    for (const struct stream *stream = streams; stream < streams + stream_count; stream++)
        if (stream->file == standard[1]) {
            if (stream->file->_IO_write_ptr > stream->file->_IO_write_base)
                fflush_unlocked(stream->file);
            return stream->unwritten.size;
        }
    return 0;
}

bool carve_streams_was_read(int fd)
{
    off_t ahead = 0;
    for (const struct stream *stream = streams; stream < streams + stream_count; stream++) {
        const FILE *file = stream->file;
        if (stream->fd != fd)
            continue;
        if ((!(stream->flags & CARVE_AT_EOF) && file->_flags & _IO_EOF_SEEN) || file->_flags & GLIBC_IN_BACKUP)
            return true;
        ahead += file->_IO_read_end - file->_IO_read_ptr;
    }
    return carve_files_has_moved(fd, ahead);
}
