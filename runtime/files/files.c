#include "files/files.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/format.h"
#include "base/sanitizer.h"
#include "files/connections.h"
#include "files/scratch.h"
#include "memory/context.h"

/* close_range takes its time even for numbers that are not open, so most resets close only so many past the carved
 * ones. */
#define USUAL_FDS 8
#define RESETS_PER_FULL_CLOSE 32

struct carve_file {
    const char *name;
    struct carve_bytes contents;
    size_t size; /* now */
    int fd;      /* ours, for a file that is rewritten between inputs */
    bool fuzzed, written;
};

struct descriptor {
    int number, flags, home; /* `home` is our duplicate, from which it is put back */
    uint64_t kind;
    off_t offset;
    const char *path;
    struct carve_file *file;
    bool closed;
};

static bool descriptors_changed, folder_changed, stays, is_in_folder;
static struct carve_file *files;
static struct descriptor *descriptors, *by_number[CARVE_PROGRAM_FDS];
static size_t file_count, descriptor_count;
static int folder = -1, program_folder = -1, engine_folder = -1, output_pipe = -1;
static struct rlimit open_files;

static struct carve_file *file_named(const char *name)
{
    for (size_t i = 0; i < file_count; i++)
        if (strcmp(files[i].name, name) == 0)
            return &files[i];
    return NULL;
}

static bool in_memory(const struct carve_file *file)
{
    return !file->name[0] || file->name[0] == '/';
}

void carve_files_load(struct carve_bytes *resources, struct carve_bytes inputs)
{
    file_count = carve_length(resources);
    files = carve_reserve(file_count * sizeof *files);
    for (struct carve_file *file = files; file < files + file_count; file++) {
        file->name = carve_text(resources);
        bool unchanged = carve_word(resources) == CARVE_FILE_UNCHANGED;
        file->contents = carve_string(resources);
        file->fd = -1;
        if (unchanged)
            file->contents = carve_named(inputs, file->name);
        if (!file->contents.data || strncmp(file->name, "../", 3) == 0 || strstr(file->name, "/../"))
            carve_die(CARVE_DAMAGED);
    }
    descriptor_count = carve_length(resources);
    descriptors = carve_reserve(descriptor_count * sizeof *descriptors);
    for (struct descriptor *entry = descriptors; entry < descriptors + descriptor_count; entry++) {
        uint64_t number = carve_word(resources);
        entry->kind = carve_word(resources);
        uint64_t flags = carve_word(resources);
        entry->flags = (int)flags & (O_ACCMODE | O_APPEND | O_NONBLOCK);
        entry->offset = (off_t)carve_word(resources);
        entry->path = carve_text(resources);
        entry->home = -1;
        if (number >= CARVE_PROGRAM_FDS)
            carve_die(CARVE_DAMAGED);
        entry->number = (int)number;
        by_number[number] = entry;
        if (entry->kind == CARVE_FD_SOCKET)
            carve_connections_add(entry->number, flags, (uint64_t)entry->offset);
        if (entry->kind == CARVE_FD_FILE ||
            (entry->kind == CARVE_FD_TERMINAL && (entry->flags & O_ACCMODE) == O_RDONLY))
            entry->file = file_named(entry->path);
        if (entry->file && (entry->flags & O_ACCMODE) != O_RDONLY)
            entry->file->written = true;
    }
    if (file_named(CARVE_MESSAGES))
        carve_connections_load((const char *)carve_named(inputs, CARVE_ENDPOINT).data);
}

struct carve_file *carve_files_fuzz(const char *name)
{
    struct carve_file *file = file_named(name);
    if (!file)
        carve_die(CARVE_DAMAGED);
    file->fuzzed = true;
    return file;
}

void carve_files_reserve_numbers(void)
{
    for (int fd = open("/dev/null", O_RDONLY | O_CLOEXEC); fd >= 0; fd = fcntl(fd, F_DUPFD_CLOEXEC, 0))
        if (fd >= CARVE_PROGRAM_FDS) {
            close(fd);
            break;
        }
}

static void close_numbers(int first, int last)
{
    if (syscall(SYS_close_range, first, last, 0))
        for (int fd = first; fd <= last; fd++)
            close(fd);
}

static void close_uncarved(void)
{
    static unsigned resets;
    int first = 0;
    for (size_t i = 0; i < descriptor_count; first = descriptors[i++].number + 1)
        if (descriptors[i].number > first)
            close_numbers(first, descriptors[i].number - 1);
    int last = first + USUAL_FDS;
    if (last >= CARVE_PROGRAM_FDS || descriptors_changed || ++resets % RESETS_PER_FULL_CLOSE == 0 || !close(last))
        last = CARVE_PROGRAM_FDS - 1;
    close_numbers(first, last);
}

static int open_anew(const struct descriptor *entry)
{
    char path[40];
    int fd = -1;
    if (entry->number == STDOUT_FILENO && output_pipe >= 0) {
        fd = dup(output_pipe);
    } else if (entry->file && in_memory(entry->file)) {
        snprintf(path, sizeof path, "/proc/self/fd/%d", entry->file->fd);
        fd = open(path, entry->flags);
    } else if (entry->kind == CARVE_FD_FILE && folder >= 0) {
        fd = openat(folder, entry->path, entry->file ? entry->flags : O_RDONLY);
    } else if (entry->kind == CARVE_FD_OUTSIDE) {
        fd = open(entry->path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    }
    return fd < 0 ? open("/dev/null", entry->flags) : fd;
}

static void replace(int *kept, int fd)
{
    if (*kept >= 0)
        close(*kept);
    *kept = fd < 0 ? -1 : carve_own_fd(fd);
}

/* The low limit keeps all that the program opens within the range that a reset closes. */
static void build(void)
{
    setrlimit(RLIMIT_NOFILE, &open_files);
    if (folder >= 0)
        carve_folder_wipe(folder);
    for (struct carve_file *file = files; file < files + file_count; file++) {
        if (!in_memory(file) && folder < 0)
            continue;
        int fd =
            in_memory(file) ? carve_memory_file(file->contents) : carve_folder_add(folder, file->name, file->contents);
        file->size = file->contents.size;
        if (in_memory(file) || file->fuzzed || file->written)
            replace(&file->fd, fd);
        else if (fd >= 0)
            close(fd);
    }
    for (struct descriptor *entry = descriptors; entry < descriptors + descriptor_count; entry++)
        replace(&entry->home, open_anew(entry));
    if (folder >= 0) {
        int inner = openat(folder, carve_context->working_folder, O_RDONLY | O_DIRECTORY);
        replace(&program_folder, inner < 0 ? dup(folder) : inner);
    }
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){CARVE_PROGRAM_FDS, open_files.rlim_max});
    folder_changed = is_in_folder = false;
    descriptors_changed = true;
}

/* The engine goes on writing to the streams and the report descriptor that it knows, now under other numbers. */
static void move_engine_output(void)
{
    void (*set_report_fd)(void *) = CARVE_OPTIONAL(__sanitizer_set_report_fd);
    fflush(NULL);
    stdout->_fileno = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, CARVE_OWN_FDS);
    stderr->_fileno = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, CARVE_OWN_FDS);
    if (carve_message_fd() == STDERR_FILENO)
        carve_send_messages_to(stderr->_fileno);
    if (set_report_fd)
        set_report_fd((void *)(intptr_t)carve_message_fd());
}

const char *carve_files_arm(bool needs_folder)
{
    static char path[PATH_MAX];
    getrlimit(RLIMIT_NOFILE, &open_files);
    move_engine_output();
    close_numbers(0, CARVE_PROGRAM_FDS - 1);
    if (needs_folder) {
        engine_folder = carve_own_fd(open(".", O_PATH));
        folder = carve_scratch_folder();
        carve_path_of(folder, path);
    }
    build();
    carve_files_reset();
    return path;
}

static void write_rest(struct carve_file *file, size_t offset, const uint8_t *data, size_t size)
{
    carve_write_at(file->fd, data, size, offset);
    if ((file->written || offset + size < file->size) && ftruncate(file->fd, (off_t)(offset + size)))
        carve_die("cannot shorten a scratch file: %s", strerror(errno));
    file->size = offset + size;
}

void carve_files_replace_rest(struct carve_file *file, size_t offset, const uint8_t *data, size_t size)
{
    write_rest(file, carve_min(offset, file->contents.size), data, size);
}

int carve_files_pipe_output(size_t room)
{
    int ends[2];
    if (pipe(ends))
        carve_die("cannot keep the program's output: %s", strerror(errno));
    fcntl(ends[0], F_SETPIPE_SZ, (int)room);
    fcntl(ends[0], F_SETFL, O_NONBLOCK);
    output_pipe = carve_own_fd(ends[1]);
    return carve_own_fd(ends[0]);
}

void carve_files_stay_in_folder(void)
{
    stays = true;
}

void carve_files_enter(void)
{
    /* The program may also have moved by a way that nothing intercepts. */
    static unsigned calls;
    if (program_folder >= 0 && (!is_in_folder || ++calls % RESETS_PER_FULL_CLOSE == 0) && fchdir(program_folder))
        carve_die("cannot enter the scratch folder: %s", strerror(errno));
    is_in_folder = stays;
}

void carve_files_leave(void)
{
    if (!stays && engine_folder >= 0 && fchdir(engine_folder))
        carve_die("cannot go back to the engine's folder: %s", strerror(errno));
}

void carve_files_note_move(void)
{
    is_in_folder = false;
}

void carve_files_reset(void)
{
    close_uncarved();
    if (folder_changed)
        build();
    for (struct carve_file *file = files; file < files + file_count; file++)
        if (file->written && file->fd >= 0)
            write_rest(file, 0, file->contents.data, file->contents.size);
    for (struct descriptor *entry = descriptors; entry < descriptors + descriptor_count; entry++) {
        if (descriptors_changed || entry->closed)
            dup2(entry->home, entry->number);
        if (descriptors_changed)
            fcntl(entry->number, F_SETFL, entry->flags);
        entry->closed = false;
        bool has_bytes = entry->file && (entry->file->size || entry->file->fuzzed || entry->file->written);
        if (has_bytes || entry->kind == CARVE_FD_OUTSIDE)
            lseek(entry->home, entry->offset, SEEK_SET);
    }
    descriptors_changed = false;
}

static struct descriptor *numbered(int fd)
{
    return fd >= 0 && fd < CARVE_PROGRAM_FDS ? by_number[fd] : NULL;
}

bool carve_files_was_carved(int fd)
{
    return numbered(fd);
}

bool carve_files_is_terminal(int fd)
{
    return numbered(fd) && numbered(fd)->kind == CARVE_FD_TERMINAL;
}

bool carve_files_has_moved(int fd, off_t read_ahead)
{
    if (fd == CARVE_MESSAGES_FD && carve_connections_exist())
        return carve_connections_were_read();
    return numbered(fd) && numbered(fd)->file &&
           lseek(numbered(fd)->home, 0, SEEK_CUR) - read_ahead != numbered(fd)->offset;
}

bool carve_files_can_write(void)
{
    for (size_t i = 0; i < file_count; i++)
        if (files[i].written)
            return true;
    return false;
}

void carve_files_note_close(int fd)
{
    if (numbered(fd))
        numbered(fd)->closed = true;
}

void carve_files_note_descriptor_change(void)
{
    descriptors_changed = true;
}

void carve_files_note_folder_change(void)
{
    folder_changed = true;
}

bool carve_files_folder_has_changed(void)
{
    return folder_changed;
}
