#include "recorder/journal.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <unwind.h>

#include "base/symbols.h"

static struct carve_shared *header;
static uint8_t *journal;
static size_t size, capacity, record;

uint8_t *carve_journal_map(int fd)
{
    size_t total = (size_t)lseek(fd, 0, SEEK_END);
    size_t before = CARVE_LARGEST_PAGE + carve_round_up(carve_edge_count, CARVE_LARGEST_PAGE);
    long address = syscall(SYS_mmap, NULL, total, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_NORESERVE, fd, 0L);
    if (address == -1)
        carve_die("cannot map the journal: %s", strerror(errno));
    header = (struct carve_shared *)address;
    journal = (uint8_t *)address + before;
    capacity = total - before;
    return (uint8_t *)address + CARVE_LARGEST_PAGE;
}

const struct carve_shared *carve_journal_header(void)
{
    return header;
}

struct carve_progress *carve_journal_progress(void)
{
    return &header->progress;
}

uint64_t *carve_journal_last_edges(void)
{
    return header->last_edges;
}

void carve_journal_note_failed_thread(uint64_t number)
{
    header->failed_thread = number % CARVE_TRACKED_THREADS;
}

void carve_journal_clear(uint64_t job_flags)
{
    pthread_mutexattr_t kind;
    *header = (struct carve_shared){.keystrokes_sent = header->keystrokes_sent, .job_flags = job_flags};
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&header->lock, &kind);
}

/* A writer that has died has left no part of its record: the size is set last. */
void carve_journal_lock(void)
{
    if (pthread_mutex_lock(&header->lock) == EOWNERDEAD)
        pthread_mutex_consistent(&header->lock);
}

void carve_journal_unlock(void)
{
    pthread_mutex_unlock(&header->lock);
}

void carve_journal_note_limit(enum carve_limit limit)
{
    __atomic_fetch_or(&header->limits, (uint64_t)1 << limit, __ATOMIC_RELAXED);
}

void carve_journal_note_crash(void)
{
    header->has_crashed = true;
}

static _Unwind_Reason_Code note_frame(struct _Unwind_Context *context, void *found)
{
    size_t *count = found;
    if (carve_is_program_code(_Unwind_GetIP(context)))
        header->frames[(*count)++] = _Unwind_GetIP(context) - carve_image_base();
    return *count < CARVE_FAILURE_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

void carve_journal_note_frames(void)
{
    _Unwind_Backtrace(note_frame, &(size_t){0});
}

void carve_journal_note_following(void)
{
    header->follows_frames = true;
}

void carve_journal_note_new_edge(void)
{
    __atomic_fetch_add(&header->edges_seen, 1, __ATOMIC_RELAXED);
}

uint64_t carve_journal_count_thread(void)
{
    return __atomic_fetch_add(&header->threads, 1, __ATOMIC_RELAXED);
}

void carve_journal_end_run(bool is_out_of_edges)
{
    header->out_of_edges |= is_out_of_edges;
    header->is_over = true;
    for (;;)
        syscall(SYS_exit_group, 0);
}

uint8_t *carve_journal_append(size_t more)
{
    if (more > capacity - size)
        carve_die("the journal is full");
    size += more;
    return journal + size - more;
}

uint64_t *carve_journal_counter(void)
{
    uint64_t *word = (uint64_t *)carve_journal_append(8);
    *word = 0;
    return word;
}

void carve_journal_word(uint64_t word)
{
    *carve_journal_counter() = word;
}

size_t carve_journal_open(void)
{
    carve_journal_word(0);
    return size;
}

void carve_journal_close(size_t opened)
{
    size_t padding = 8 - size % 8;
    *(uint64_t *)(journal + opened - 8) = size - opened;
    carve_fill(carve_journal_append(padding), 0, padding);
}

void carve_journal_string(const void *data, size_t length)
{
    size_t opened = carve_journal_open();
    carve_copy(carve_journal_append(length), data, length);
    carve_journal_close(opened);
}

void carve_journal_text(const char *text)
{
    size_t length = 0;
    while (((const volatile char *)text)[length])
        length++;
    carve_journal_string(text, length);
}

void carve_journal_begin(enum carve_record tag)
{
    carve_journal_lock();
    size = header->journal_size;
    carve_journal_word(tag);
    record = carve_journal_open();
}

void carve_journal_end(void)
{
    carve_journal_close(record);
    header->journal_size = size;
    carve_journal_unlock();
}
