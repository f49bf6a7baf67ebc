/* The records of a context, as the recorder writes them and a harness reads them. bridge/carving/context.py has the
 * same layout. */
#ifndef CARVE_FORMAT_H
#define CARVE_FORMAT_H

#include <stdint.h>

#define CARVE_CONTEXT_VERSION 1
#define CARVE_CELL_BYTES ((size_t)32)
#define CARVE_MAX_ARGUMENTS 128

/* The first two objects of a context are its arguments and `struct carve_libc_state`. */
enum carve_object_kind {
    CARVE_ARGUMENTS,
    CARVE_LIBC_STATE,
    CARVE_HEAP,
    CARVE_STACK,
    CARVE_STARTUP,  /* argv, the environment and their strings */
    CARVE_MAPPED,   /* from mmap */
    CARVE_VARIABLE, /* a global, by name */
    CARVE_CONSTANT, /* a function or constant, by name */
    CARVE_FREED,    /* a heap block that a dangling pointer names */
    CARVE_STREAM,   /* a FILE */
    CARVE_LIBRARY,  /* a shared library, by name */
    CARVE_OMITTED,  /* a global past the size limit: it keeps its initial value */
};

struct carve_object_record {
    uint64_t kind, size;
    uint64_t address;            /* of the C++ library, its layout instead */
    uint64_t data_at, data_size; /* in the context's data. The rest of the object is zero */
    uint64_t name_at;
    uint64_t first_pointer, pointer_count;
};

struct carve_pointer_record {
    uint64_t offset, target;
    int64_t target_offset;
};

/* Bytes of an object that the program has poisoned, with ASan's shadow value. Once it has poisoned anything, a table
 * of these ends the context, sorted by object and offset. */
struct carve_poison_record {
    uint64_t object, offset, size, value;
};

enum carve_file_kind { CARVE_FILE_UNCHANGED, CARVE_FILE_WRITTEN, CARVE_FILE_FOLDER };

enum carve_descriptor_kind {
    CARVE_FD_SINK,    /* output that nobody reads */
    CARVE_FD_FILE,    /* one of the context's files. Standard input's name is empty, nameless files start with '/' */
    CARVE_FD_OUTSIDE, /* a file outside the run's folder */
    CARVE_FD_TERMINAL,
    CARVE_FD_LOST,   /* a pipe, or a socket that is not emulated */
    CARVE_FD_SOCKET, /* its tag is in the upper half of its flags, and its offset holds the bits below */
};

enum carve_socket_flag { CARVE_IS_DOOR = 1, CARVE_IS_CONNECTION = 2, CARVE_IS_READY = 4 };

/* Two inputs that are no files. bridge/system/messages.py has the same names, and says what they hold. */
#define CARVE_MESSAGES "/messages"
#define CARVE_ENDPOINT "/endpoint"
#define CARVE_END_OF_MESSAGE "~EOM~\n"

/* Above these, from bit 8, is where in a cache line its next byte lay: word-wise searches depend on that. */
enum carve_stream_flag {
    CARVE_READS = 1,
    CARVE_WRITES = 2,
    CARVE_AT_EOF = 4,
    CARVE_IN_ERROR = 8,
    CARVE_READ_AHEAD = 16
};

#endif
