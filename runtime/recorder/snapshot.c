#include "recorder/snapshot.h"

#include <limits.h>
#include <locale.h>
#include <stdio.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/library_data.h"
#include "base/shadow.h"
#include "interceptors/pinned.h"
#include "memory/poison.h"
#include "recorder/filebufs.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/resources.h"

/* Room for what is listed whatever the limits: streams, libraries, and one placeholder for all that is left out. */
#define SPARE_OBJECTS 4096
/* In a larger object only aligned words are looked at, which is eight times faster. */
#define LARGEST_PACKED ((size_t)16 << 10)

struct entry {
    struct carve_object object;
    size_t first_pointer, pointer_count;
};

_Alignas(32) __thread uint8_t carve_arguments[CARVE_MAX_ARGUMENTS * CARVE_CELL_BYTES];

static struct entry *entries;
static struct carve_pointer_record *pointers;
static size_t entry_count, pointer_count, bytes, unvisited_count, mask, left_out;
static bool cut_short;
/* An entry's number by its address. A cell counts only if it leads to an entry that leads back to it. */
static uint32_t *cells, *cell_of_entry;
static uint32_t *reached, *unvisited, generation;

static void allocate(void)
{
    size_t most = carve_job->max_objects + carve_symbol_count + SPARE_OBJECTS;
    for (mask = 4095; mask < 2 * most;)
        mask = 2 * mask + 1;
    entries = carve_reserve(most * sizeof *entries);
    cell_of_entry = carve_reserve(most * sizeof *cell_of_entry);
    cells = carve_reserve((mask + 1) * sizeof *cells);
    pointers = carve_reserve((carve_job->max_bytes / 8 + SPARE_OBJECTS) * sizeof *pointers);
    reached = carve_reserve(carve_symbol_count * sizeof *reached);
    unvisited = carve_reserve(carve_symbol_count * sizeof *unvisited);
}

static void reach(size_t symbol)
{
    if (reached[symbol] != generation) {
        reached[symbol] = generation;
        unvisited[unvisited_count++] = (uint32_t)symbol;
    }
}

static size_t append(struct carve_object object)
{
    cell_of_entry[entry_count] = UINT32_MAX;
    entries[entry_count] = (struct entry){object, 0, 0};
    return entry_count++;
}

static size_t add(struct carve_object object)
{
    /* Neighbouring objects get neighbouring cells, so a small context touches few pages of the large table. */
    uintptr_t address = (uintptr_t)object.start;
    size_t at = (carve_mix(address >> 14) + (address >> 4 & 1023)) & mask;
    for (; cells[at] < entry_count && cell_of_entry[cells[at]] == at; at = (at + 1) & mask)
        if (entries[cells[at]].object.start == object.start)
            return cells[at];
    bool copied = object.kind >= CARVE_HEAP && object.kind <= CARVE_VARIABLE;
    bool counted = !object.symbol && object.kind != CARVE_STREAM && object.kind != CARVE_LIBRARY;
    if ((copied && bytes + object.size > carve_job->max_bytes) || (counted && entry_count >= carve_job->max_objects)) {
        cut_short = true;
        if (object.kind != CARVE_VARIABLE)
            return left_out ? left_out
                            : (left_out = append((struct carve_object){.kind = CARVE_FREED, .size = CARVE_PAGE}));
        object.kind = CARVE_OMITTED;
    } else if (copied) {
        bytes += object.size;
    }
    if (object.symbol)
        reach((size_t)(object.symbol - carve_symbols));
    cells[at] = (uint32_t)append(object);
    cell_of_entry[cells[at]] = (uint32_t)at;
    return cells[at];
}

static uint64_t add_stream(FILE *stream)
{
    return add((struct carve_object){.kind = CARVE_STREAM, .start = (uint8_t *)stream});
}

/* Off its alignment, as in a packed struct or in byte code, a word must look like an address of the heap or a stack. */
static bool may_point(uintptr_t word, bool aligned)
{
    return aligned ? word != 0 : word >> 40 && !(word >> 48);
}

static const uint8_t *contents_of(const struct carve_object *object)
{
    const struct carve_library_data *library = carve_library_data_at((uintptr_t)object->start);
    return library ? carve_library_data_changes(library) : object->start;
}

/* What a C++ stream has read ahead is read again in the unit, so that it is a part of the stream's slot. */
static void empty_filebuf(const struct entry *entry, const uint8_t *contents, size_t stream_at)
{
    struct carve_pointer_move move = carve_filebuf_take_back(contents, stream_at);
    for (size_t i = entry->first_pointer; move.by && i < pointer_count; i++)
        if (pointers[i].offset == move.offset)
            pointers[i].target_offset += move.by;
}

static void scan(struct entry *entry)
{
    const struct carve_object *object = &entry->object;
    const uint8_t *contents = contents_of(object);
    entry->first_pointer = pointer_count;
    bool bytewise = object->size <= LARGEST_PACKED && object->kind != CARVE_STARTUP;
    size_t at = bytewise ? 0 : -(uintptr_t)object->start % 8;
    for (size_t step; object->kind <= CARVE_VARIABLE && at + 8 <= object->size; at += step) {
        uintptr_t word;
        struct carve_object target;
        __builtin_memcpy(&word, contents + at, sizeof word);
        step = bytewise ? 1 : 8;
        if (may_point(word, (uintptr_t)(object->start + at) % 8 == 0) && carve_object_at(word, &target)) {
            step = 8;
            size_t number = add(target);
            int64_t offset = number == left_out && left_out ? 0 : (int64_t)(word - (uintptr_t)target.start);
            pointers[pointer_count++] = (struct carve_pointer_record){at, number, offset};
            if (target.kind == CARVE_STREAM)
                empty_filebuf(entry, contents, at);
        }
    }
    entry->pointer_count = pointer_count - entry->first_pointer;
}

/* The arguments' objects come first, so that a context that is cut short has lost what is furthest from them. */
static void walk(void)
{
    for (size_t scanned = 0; scanned < entry_count || unvisited_count;) {
        while (scanned < entry_count)
            scan(&entries[scanned++]);
        while (unvisited_count) {
            size_t symbol = unvisited[--unvisited_count];
            struct carve_object object;
            if (carve_is_writable(&carve_symbols[symbol]) && carve_object_of_symbol(&carve_symbols[symbol], &object))
                add(object);
            for (size_t i = carve_job->starts[symbol]; i < carve_job->starts[symbol + 1]; i++)
                reach(carve_job->references[i]);
        }
    }
}

static size_t write_data(const struct entry *entry)
{
    const struct carve_object *object = &entry->object;
    bool literal = object->kind == CARVE_CONSTANT && object->name[0] == '.';
    size_t size = object->kind <= CARVE_VARIABLE || literal ? object->size : 0;
    const uint8_t *contents = contents_of(object);
    while (size && !contents[size - 1])
        size--;
    uint8_t *copy = carve_copy(carve_journal_append(size), contents, size);
    for (size_t i = 0; i < entry->pointer_count; i++) {
        size_t offset = pointers[entry->first_pointer + i].offset;
        carve_fill(copy + offset, 0, carve_min(8, size - offset));
    }
    return size;
}

static void write_objects(void)
{
    size_t opened = carve_journal_open(), at = 1;
    struct carve_object_record *record = (void *)carve_journal_append(entry_count * sizeof *record);
    carve_journal_close(opened);
    carve_journal_string(pointers, pointer_count * sizeof *pointers);
    opened = carve_journal_open();
    *carve_journal_append(1) = 0; /* the name of what has none */
    for (const struct entry *entry = entries; entry < entries + entry_count; entry++, record++) {
        const struct carve_object *object = &entry->object;
        *record = (struct carve_object_record){
            object->kind,         object->size,        (uintptr_t)object->start, at, write_data(entry), 0,
            entry->first_pointer, entry->pointer_count};
        const struct carve_library_data *library =
            object->kind == CARVE_LIBRARY ? carve_library_data_named(object->name) : NULL;
        record->address = library ? library->layout : record->address;
        at += record->data_size;
        record->name_at = object->name ? at : 0;
        for (const char *name = object->name; name; name = *name ? name + 1 : NULL, at++)
            *carve_journal_append(1) = (uint8_t)*name;
    }
    carve_journal_close(opened);
}

static bool is_programs_poison(uint8_t shadow)
{
    return shadow == CARVE_USER_POISON || shadow == CARVE_CONTAINER_POISON;
}

static void write_poison_of(size_t number)
{
    const struct carve_object *object = &entries[number].object;
    uintptr_t start = (uintptr_t)object->start, end = start + object->size;
    struct carve_poison_record *last = NULL;
    for (uintptr_t granule = start & ~(uintptr_t)7; granule < end; granule += 8) {
        const uint8_t *shadow = carve_shadow_of((const void *)granule);
        if (!*shadow || (*shadow >= 8 && !is_programs_poison(*shadow)))
            continue;
        uintptr_t from = carve_max(granule + (*shadow < 8 ? *shadow : 0), start), to = carve_min(granule + 8, end);
        if (from >= to)
            continue;
        /* A granule that is addressable in part does not say why the rest is not, so ASan looks at the next. */
        uint8_t value = *shadow >= 8 ? *shadow : is_programs_poison(shadow[1]) ? shadow[1] : CARVE_USER_POISON;
        if (!last || last->offset + last->size != from - start || last->value != value) {
            last = (void *)carve_journal_append(sizeof *last);
            *last = (struct carve_poison_record){number, from - start, 0, value};
        }
        last->size += to - from;
    }
}

static void write_poison(void)
{
    size_t opened = carve_journal_open();
    carve_shadow_init();
    for (size_t i = 0; i < entry_count; i++)
        if (entries[i].object.kind >= CARVE_HEAP && entries[i].object.kind <= CARVE_VARIABLE)
            write_poison_of(i);
    carve_journal_close(opened);
}

void carve_snapshot(const struct carve_symbol *function, size_t argument_count, int saved_errno)
{
    char path[PATH_MAX];
    if (!entries)
        allocate();
    generation++;
    entry_count = pointer_count = bytes = left_out = 0;
    cut_short = false;
    carve_objects_prepare();
    carve_pinned_save_for_context();
    add((struct carve_object){
        .kind = CARVE_ARGUMENTS, .start = carve_arguments, .size = argument_count * CARVE_CELL_BYTES});
    add((struct carve_object){
        .kind = CARVE_LIBC_STATE, .start = (uint8_t *)carve_pinned_state, .size = sizeof *carve_pinned_state});
    carve_resources_list_streams(add_stream);
    reach((size_t)(function - carve_symbols));
    walk();

    carve_journal_word(CARVE_CONTEXT_VERSION);
    carve_journal_text(function->name);
    carve_journal_word(cut_short);
    carve_journal_word((uint64_t)saved_errno);
    carve_journal_text(setlocale(LC_ALL, NULL));
    const char *below = getcwd(path, sizeof path) ? carve_below(carve_job->folder, path) : NULL;
    carve_journal_text(below && *below ? below : ".");
    write_objects();
    carve_resources_write();
    if (carve_poison_is_used())
        write_poison();
}
