#include "recorder/resources.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/format.h"
#include "network/sockets.h"
#include "recorder/job.h"
#include "recorder/journal.h"

#define MAX_STREAMS 256
#define MAX_FOLDER_DEPTH 16
/* glibc's flags in a FILE. */
#define GLIBC_NO_READS 0x4
#define GLIBC_NO_WRITES 0x8
#define GLIBC_IN_BACKUP 0x100

struct descriptor {
    bool open;
    enum carve_descriptor_kind kind;
    uint64_t flags;
    off_t offset;
    const void *memory; /* for a stream from fmemopen, which gets a descriptor in the unit */
    size_t memory_size;
};

extern FILE *_IO_list_all;

static struct {
    FILE *stream;
    const void *data;
    size_t size;
} memory_streams[MAX_STREAMS];
static size_t memory_stream_count, stream_count, file_bytes;
static FILE *streams[MAX_STREAMS];
static int stream_fds[MAX_STREAMS];
static size_t taken_back[MAX_STREAMS];
static uint64_t (*object_of)(FILE *stream);
static struct descriptor descriptors[CARVE_PROGRAM_FDS];
static struct stat standard_input;

void carve_resources_init(void)
{
    fstat(STDIN_FILENO, &standard_input);
}

void carve_resources_memory_stream(FILE *stream, const void *data, size_t size)
{
    for (size_t i = memory_stream_count; i--;)
        if (memory_streams[i].stream == stream)
            memory_streams[i] = memory_streams[--memory_stream_count];
    if (data && memory_stream_count < MAX_STREAMS)
        memory_streams[memory_stream_count++] = (__typeof__(*memory_streams)){stream, data, size};
}

static void list(FILE *stream)
{
    for (size_t i = 0; i < stream_count; i++)
        if (streams[i] == stream)
            return;
    if (stream && stream_count < MAX_STREAMS) {
        taken_back[stream_count] = 0;
        object_of(streams[stream_count++] = stream);
    }
}

void carve_resources_list_streams(uint64_t (*add_object)(FILE *stream))
{
    FILE *const standard[] = {stdin, stdout, stderr};
    object_of = add_object;
    stream_count = 0;
    for (size_t i = 0; i < CARVE_COUNT(standard); i++)
        list(standard[i]);
    for (FILE *stream = _IO_list_all; stream; stream = stream->_chain)
        list(stream);
}

/* Compares what was just appended with the system input, which a context does not repeat. */
static void write_file(const char *name, int fd)
{
    struct stat status;
    size_t size = fstat(fd, &status) ? 0 : (size_t)status.st_size;
    size = carve_min(size, carve_job->max_bytes - carve_min(file_bytes, carve_job->max_bytes));
    carve_journal_text(name);
    uint64_t *kind = carve_journal_counter();
    struct carve_bytes inputs = carve_job->inputs;
    *kind = CARVE_FILE_WRITTEN;
    for (size_t left = carve_length(&inputs); left--;) {
        struct carve_bytes known = carve_string(&inputs), contents = carve_string(&inputs);
        bool same = known.size == strlen(name) && !carve_differs(known.data, name, known.size) &&
                    (fd < 0 || contents.size == (size_t)status.st_size);
        for (size_t at = 0; same && fd >= 0 && at < contents.size; at += CARVE_PAGE) {
            char page[CARVE_PAGE];
            size_t length = carve_min(CARVE_PAGE, contents.size - at);
            same = pread(fd, page, length, (off_t)at) == (ssize_t)length &&
                   !carve_differs(page, contents.data + at, length);
        }
        if (same) {
            *kind = CARVE_FILE_UNCHANGED;
            size = 0;
        }
    }
    size_t opened = carve_journal_open();
    uint8_t *copy = carve_fill(carve_journal_append(size), 0, size);
    syscall(SYS_pread64, fd, copy, size, 0L);
    carve_journal_close(opened);
    file_bytes += size;
}

static void write_folder(int folder, char *path, size_t length, int depth,
                         uint64_t *count) /* NOLINT(misc-no-recursion) */
{
    _Alignas(8) char buffer[2048];
    for (long size; (size = syscall(SYS_getdents64, folder, buffer, sizeof buffer)) > 0;) {
        const struct dirent64 *entry;
        for (long at = 0; at < size; at += entry->d_reclen) {
            entry = (const struct dirent64 *)(buffer + at);
            const char *name = entry->d_name;
            bool dots = name[0] == '.' && (!name[1] || (name[1] == '.' && !name[2]));
            struct stat status;
            if (dots || length + strlen(name) + 2 > PATH_MAX || fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW))
                continue;
            bool inner = S_ISDIR(status.st_mode) && depth < MAX_FOLDER_DEPTH;
            int fd = inner || S_ISREG(status.st_mode) ? openat(folder, name, O_RDONLY) : -1;
            if (fd < 0)
                continue;
            size_t longer = length + (size_t)snprintf(path + length, PATH_MAX - length, "%s%s", name, inner ? "/" : "");
            ++*count;
            if (inner) {
                carve_journal_text(path);
                carve_journal_word(CARVE_FILE_FOLDER);
                carve_journal_text("");
                write_folder(fd, path, longer, depth + 1, count);
            } else {
                write_file(path, fd);
            }
            close(fd);
        }
    }
}

static bool has_messages(void)
{
    return carve_job->flags & CARVE_JOB_MESSAGES;
}

/* Returns the name by which the unit finds what the descriptor leads to. */
static const char *classify(int fd, struct descriptor *entry, char *path)
{
    struct stat status;
    int waiting = 0;
    if (entry->kind == CARVE_FD_SOCKET)
        return "";
    if (fd == CARVE_MESSAGES_FD && has_messages())
        return CARVE_MESSAGES;
    if (!entry->memory && !fstat(fd, &status) && carve_path_of(fd, path)) {
        const char *below = carve_below(carve_job->folder, path);
        bool is_input = status.st_dev == standard_input.st_dev && status.st_ino == standard_input.st_ino;
        bool stored = S_ISREG(status.st_mode) || S_ISDIR(status.st_mode),
             reads = (entry->flags & O_ACCMODE) != O_WRONLY;
        entry->kind = CARVE_FD_FILE;
        if (is_input && carve_job->terminal[0]) {
            entry->kind = CARVE_FD_TERMINAL;
            entry->offset =
                (off_t)carve_journal_header()->keystrokes_sent - (ioctl(fd, FIONREAD, &waiting) ? 0 : waiting);
            return "";
        }
        if (is_input)
            return "";
        if (stored && below && status.st_nlink)
            return *below ? below : ".";
        if (!stored || status.st_nlink || !reads) {
            bool channel = S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
            reads &= strcmp(path, "/dev/null") != 0;
            entry->kind = channel ? CARVE_FD_LOST : reads ? CARVE_FD_OUTSIDE : CARVE_FD_SINK;
            return entry->kind == CARVE_FD_OUTSIDE ? path : "";
        }
    }
    entry->kind = CARVE_FD_FILE;
    snprintf(path, PATH_MAX, "/%d", fd);
    return path;
}

static void find_descriptors(void)
{
    struct pollfd probes[CARVE_PROGRAM_FDS];
    for (int fd = 0; fd < CARVE_PROGRAM_FDS; fd++)
        probes[fd] = (struct pollfd){.fd = fd};
    syscall(SYS_ppoll, probes, CARVE_PROGRAM_FDS, &(struct timespec){0}, NULL, 8);
    for (int fd = 0; fd < CARVE_PROGRAM_FDS; fd++) {
        descriptors[fd] = (struct descriptor){.open = !(probes[fd].revents & POLLNVAL)};
        if (descriptors[fd].open) {
            descriptors[fd].flags = (uint32_t)fcntl(fd, F_GETFL);
            descriptors[fd].offset = lseek(fd, 0, SEEK_CUR);
        }
    }
    int spare = CARVE_MESSAGES_FD;
    for (size_t i = 0; i < stream_count; i++) {
        stream_fds[i] = streams[i]->_fileno;
        for (size_t m = 0; m < memory_stream_count && spare; m++)
            if (memory_streams[m].stream == streams[i]) {
                stream_fds[i] = --spare;
                descriptors[spare] = (struct descriptor){.open = true,
                                                         .offset = ftell(streams[i]),
                                                         .memory = memory_streams[m].data,
                                                         .memory_size = memory_streams[m].size};
            }
    }
}

/* What a FILE has read ahead is still to be read in the unit. */
static off_t read_ahead(int fd)
{
    off_t ahead = 0;
    for (size_t i = 0; i < stream_count; i++) {
        const FILE *stream = streams[i];
        if (stream->_fileno != fd)
            continue;
        ahead += (off_t)taken_back[i];
        if (stream->_mode > 0) /* it is wide, and has a second buffer */
            ahead += __freading(streams[i]) ? lseek(fd, 0, SEEK_CUR) - ftello(streams[i]) : 0;
        else if (stream->_IO_write_ptr > stream->_IO_write_base)
            ahead += stream->_IO_read_end - stream->_IO_write_base;
        else if (stream->_flags & GLIBC_IN_BACKUP)
            ahead += stream->_IO_save_end - stream->_IO_save_base;
        else
            ahead += stream->_IO_read_end - stream->_IO_read_ptr;
    }
    return ahead;
}

bool carve_resources_take_back(FILE *stream, const uint8_t *data, size_t size)
{
    uint8_t stored[64];
    size_t compared = carve_min(size, sizeof stored), number = 0;
    while (number < stream_count && streams[number] != stream)
        number++;
    if (number == stream_count || taken_back[number])
        return false;
    off_t start = lseek(stream->_fileno, 0, SEEK_CUR) - read_ahead(stream->_fileno) - (off_t)size;
    if (start < 0 || syscall(SYS_pread64, stream->_fileno, stored, compared, start) != (long)compared ||
        carve_differs(stored, data, compared))
        return false;
    taken_back[number] = size;
    return true;
}

/* What the program has not taken from its connection is still to be sent in the unit. */
static void find_sockets(void)
{
    const struct carve_progress *progress = &carve_journal_header()->progress;
    off_t next = (off_t)progress->next;
    for (int fd = 0; fd < CARVE_MESSAGES_FD; fd++) {
        struct descriptor *entry = &descriptors[fd];
        union carve_tag tag;
        if (!entry->open || entry->memory || (tag = carve_socket_tag(fd)).role == CARVE_NOT_EMULATED)
            continue;
        uint64_t inode = carve_socket_inode(fd);
        int state =
            (inode == progress->door ? CARVE_IS_DOOR : 0) | (inode == progress->connection ? CARVE_IS_CONNECTION : 0);
        if (state && syscall(SYS_ppoll, &(struct pollfd){fd, POLLIN, 0}, 1, &(struct timespec){0}, NULL, 8) > 0)
            state |= CARVE_IS_READY;
        int unread = 0;
        if (state & CARVE_IS_CONNECTION && !syscall(SYS_ioctl, fd, FIONREAD, &unread) && unread + read_ahead(fd) > 0)
            next = (off_t)progress->sent_end - unread - read_ahead(fd);
        *entry = (struct descriptor){true, CARVE_FD_SOCKET, entry->flags | (uint64_t)tag.bits << 32, state, NULL, 0};
    }
    descriptors[CARVE_MESSAGES_FD] = (struct descriptor){.open = true, .kind = CARVE_FD_FILE, .offset = next};
}

static void write_files(void)
{
    char path[PATH_MAX] = "";
    uint64_t *count = carve_journal_counter();
    file_bytes = 0;
    write_file("", -1);
    *count = 1;
    int folder = open(carve_job->folder, O_RDONLY | O_DIRECTORY);
    write_folder(folder, path, 0, 0, count);
    close(folder);
    for (int fd = 0; fd < CARVE_PROGRAM_FDS; fd++) {
        struct descriptor *entry = &descriptors[fd];
        const char *name = entry->open ? classify(fd, entry, path) : "";
        if (entry->kind != CARVE_FD_FILE || name[0] != '/')
            continue;
        ++*count;
        if (!entry->memory) {
            write_file(name, fd == CARVE_MESSAGES_FD ? -1 : fd);
            continue;
        }
        carve_journal_text(name);
        carve_journal_word(CARVE_FILE_WRITTEN);
        carve_journal_string(entry->memory, entry->memory_size);
    }
}

static void write_descriptors(void)
{
    char path[PATH_MAX];
    uint64_t *count = carve_journal_counter();
    for (int fd = 0; fd < CARVE_PROGRAM_FDS; fd++) {
        struct descriptor *entry = &descriptors[fd];
        if (!entry->open)
            continue;
        const char *name = classify(fd, entry, path);
        off_t offset = entry->offset - (entry->kind == CARVE_FD_SOCKET ? 0 : read_ahead(fd));
        ++*count;
        carve_journal_word((uint64_t)fd);
        carve_journal_word(entry->kind);
        carve_journal_word(entry->flags);
        carve_journal_word(offset < 0 ? 0 : (uint64_t)offset);
        carve_journal_text(name);
    }
}

static void write_stream(FILE *stream, int fd, bool has_more)
{
    int flags = stream->_flags & ~(has_more ? _IO_EOF_SEEN : 0);
    bool has_file = fd >= 0 && fd < CARVE_PROGRAM_FDS && fd == stream->_fileno && descriptors[fd].kind == CARVE_FD_FILE;
    bool pushed = flags & GLIBC_IN_BACKUP && fd == stream->_fileno && stream->_mode <= 0;
    carve_journal_word(object_of(stream));
    carve_journal_word((uint64_t)fd);
    carve_journal_word((flags & GLIBC_NO_READS ? 0 : CARVE_READS) | (flags & GLIBC_NO_WRITES ? 0 : CARVE_WRITES) |
                       (flags & _IO_EOF_SEEN ? CARVE_AT_EOF : 0) | (flags & _IO_ERR_SEEN ? CARVE_IN_ERROR : 0) |
                       (has_file && !pushed && stream->_mode <= 0 && stream->_IO_read_ptr < stream->_IO_read_end
                            ? CARVE_READ_AHEAD
                            : 0) |
                       (uintptr_t)stream->_IO_read_ptr % 64 << 8);
    carve_journal_word((stream == stdin ? 1 : 0) | (stream == stdout ? 2 : 0) | (stream == stderr ? 4 : 0));
    carve_journal_string(stream->_IO_read_ptr, pushed ? (size_t)(stream->_IO_read_end - stream->_IO_read_ptr) : 0);
    carve_journal_string(stream->_IO_write_base,
                         has_file ? (size_t)(stream->_IO_write_ptr - stream->_IO_write_base) : 0);
}

void carve_resources_write(void)
{
    find_descriptors();
    if (has_messages())
        find_sockets();
    write_files();
    write_descriptors();
    carve_journal_word(stream_count);
    for (size_t i = 0; i < stream_count; i++)
        write_stream(streams[i], stream_fds[i], taken_back[i]);
}
