#include "recorder/peek.h"

#include "interceptors/pinned.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/snapshot.h"

/* A peek at any call gives up after this many, so that a hot function does not slow the run. */
#define MAX_TRIES 20000

/* Added to a step that leads to a string of libc++, which has a pointer to its text only while that is long. */
#define LIBCXX_STRING_STEP ((uint64_t)1 << 62)

enum purpose { COPY, MATCH, MATCH_ANY_CALL };
/* A root from here on is a symbol. */
enum root { ROOT_ARGUMENTS, ROOT_LIBC_STATE, FIRST_SYMBOL };

struct peek {
    struct peek *next;
    struct carve_call call;
    uint64_t number, purpose, root, size, tries;
    struct carve_bytes steps; /* words: where the next pointer is, from where the last one points */
    int64_t offset;
    struct carve_bytes expected;
};

/* In shared memory, since any process of the run may take a peek. */
static struct peek **by_function;
static size_t *waiting;

bool carve_peeks_load(struct carve_bytes *wire)
{
    size_t count = carve_length(wire);
    if (!count)
        return false;
    waiting = carve_reserve_shared(sizeof *waiting + count * sizeof(struct peek) + carve_symbol_count * sizeof(void *));
    struct peek *peeks = (struct peek *)(waiting + 1);
    by_function = (struct peek **)(peeks + count);
    *waiting = count;
    for (struct peek *peek = peeks; peek < peeks + count; peek++) {
        peek->number = (uint64_t)(peek - peeks);
        peek->call = carve_read_call(wire);
        peek->purpose = carve_word(wire);
        peek->root = carve_word(wire);
        peek->steps = carve_string(wire);
        peek->offset = (int64_t)carve_word(wire);
        peek->size = carve_word(wire);
        peek->expected = carve_string(wire);
        peek->next = by_function[peek->call.function];
        by_function[peek->call.function] = peek;
    }
    return true;
}

bool carve_peeks_want(size_t function)
{
    return by_function && by_function[function];
}

static bool holds(const struct carve_object *object, uintptr_t address, size_t size)
{
    size_t offset = address - (uintptr_t)object->start;
    return carve_object_is_readable(object) && offset <= object->size && size <= object->size - offset;
}

/* Returns where the path's last pointer points, or 0. */
static uintptr_t follow(const struct peek *peek, struct carve_object *object)
{
    carve_pinned_save_for_context();
    if (peek->root == ROOT_ARGUMENTS)
        *object =
            (struct carve_object){.kind = CARVE_ARGUMENTS, .start = carve_arguments, .size = sizeof carve_arguments};
    else if (peek->root == ROOT_LIBC_STATE)
        carve_object_at((uintptr_t)carve_pinned_state, object);
    else
        carve_object_of_symbol(&carve_symbols[peek->root - FIRST_SYMBOL], object);
    uintptr_t anchor = (uintptr_t)object->start;
    for (struct carve_bytes steps = peek->steps; steps.size;) {
        uint64_t step = carve_word(&steps);
        bool is_string = step / LIBCXX_STRING_STEP == 1;
        uintptr_t address = anchor + step - is_string * LIBCXX_STRING_STEP;
        if (!holds(object, address, is_string ? 3 * sizeof anchor : sizeof anchor))
            return 0;
        if (is_string && !(*(const uint8_t *)address & 1)) {
            anchor = address + 1;
            continue;
        }
        address += is_string * 2 * sizeof anchor;
        carve_copy(&anchor, (const void *)address, sizeof anchor);
        if (!carve_object_at(anchor, object))
            return 0;
    }
    return carve_object_is_readable(object) ? anchor : 0;
}

static void note(enum carve_record tag, const struct peek *peek)
{
    carve_journal_begin(tag);
    carve_journal_word(peek->number);
    carve_journal_end();
}

static void copy(const struct peek *peek, const struct carve_object *object, uintptr_t anchor)
{
    uintptr_t start = (uintptr_t)object->start, end = start + object->size;
    uintptr_t from = carve_min(carve_max(anchor + (uintptr_t)peek->offset, start), end);
    carve_journal_begin(CARVE_RECORD_PEEKED);
    carve_journal_word(peek->number);
    carve_journal_word(start);
    carve_journal_word(object->size);
    carve_journal_word(anchor - start);
    carve_journal_word(from - start);
    carve_journal_string((const void *)from, carve_min(peek->size, end - from));
    carve_journal_end();
}

/* Returns whether the peek is done with. */
static bool take(struct peek *peek, bool exact)
{
    struct carve_object object;
    uintptr_t anchor = follow(peek, &object), address = anchor + (uintptr_t)peek->offset;
    if (exact)
        note(CARVE_RECORD_SEEN, peek);
    if (anchor && peek->purpose == COPY) {
        copy(peek, &object, anchor);
    } else if (anchor && holds(&object, address, peek->expected.size) &&
               !carve_differs((const void *)address, peek->expected.data, peek->expected.size)) {
        note(CARVE_RECORD_MATCHED, peek);
        return true;
    }
    return peek->purpose != MATCH_ANY_CALL;
}

void carve_peeks_take(struct carve_call call)
{
    bool prepared = false;
    for (struct peek **link = &by_function[call.function]; *link;) {
        struct peek *peek = *link;
        bool exact = peek->call.stack == call.stack && peek->call.nth == call.nth, done = false;
        if (exact || (peek->purpose == MATCH_ANY_CALL && peek->tries++ < MAX_TRIES)) {
            if (!prepared)
                carve_objects_prepare();
            prepared = true;
            done = take(peek, exact);
        }
        if (done)
            *link = peek->next;
        else
            link = &peek->next;
        *waiting -= done;
    }
    if (!*waiting && carve_job->max_edges)
        carve_journal_end_run(false);
}
