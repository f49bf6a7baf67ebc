#include "executor/sinks.h"

#include "executor/decode.h"
#include "executor/strings.h"
#include "files/files.h"
#include "memory/context.h"
#include "memory/heap.h"
#include "memory/poison.h"

enum sink_kind {
    NUMBER,    /* holds the value */
    LENGTH,    /* changes by `factor` for each `divisor` bytes that the value grows */
    FILE_REST, /* a file, from `offset` on */
    ARGUMENTS, /* more arguments for main: the object is the block of arguments */
};

struct sink {
    uint64_t kind, offset, width;
    int64_t factor, divisor;
    struct carve_slot *slot;
    uint8_t *address;
    struct carve_file *file;
};

/* A stretch of a buffer that holds a value, or with `padding`, room that grows by that much for each of its bytes. */
struct region {
    struct carve_slot *slot;
    size_t offset, size, padding;
};

enum growth {
    FIXED,  /* the values must fit */
    EXACT,  /* the block grows and shrinks with them */
    ROOMY,  /* the block is replaced when they no longer fit */
    STRING, /* the text of a std::string, which may be only a part of its object */
};

struct inbound {
    uint8_t *address;
    int64_t offset;
};

/* The part of an object that shifts is [regions[0].offset, used), and it may grow up to `end`. */
struct buffer {
    uint64_t object, growth;
    struct carve_string string;
    size_t start; /* of a string's text, from which its other offsets count */
    size_t size, used, end, region_count, inbound_count, capacity_count, poison_count;
    struct region *regions;
    struct inbound *inbound;
    struct sink *capacities;
    const struct carve_poison_record *poison;
    uint8_t *home, *moved;
    size_t moved_size;
    bool resized;
};

static struct sink *sinks;
static struct buffer *buffers;
static size_t sink_count, buffer_count;
static uint8_t *scratch;

static struct carve_slot *read_slot(struct carve_bytes *wire)
{
    uint64_t number = carve_word(wire);
    if (number >= carve_slots->count)
        carve_die(CARVE_DAMAGED);
    return &carve_slots->items[number];
}

static struct sink *read_sinks(struct carve_bytes *wire, size_t *count)
{
    *count = carve_length(wire);
    struct sink *list = carve_reserve(*count * sizeof *list);
    for (struct sink *sink = list; sink < list + *count; sink++) {
        sink->kind = carve_word(wire);
        sink->slot = read_slot(wire);
        uint64_t object = carve_word(wire);
        sink->offset = carve_word(wire);
        sink->width = carve_min(carve_word(wire), 8);
        sink->factor = (int64_t)carve_word(wire);
        sink->divisor = (int64_t)carve_max(carve_word(wire), 1);
        const char *file = carve_text(wire);
        if (sink->kind == FILE_REST)
            sink->file = carve_files_fuzz(file);
        else
            sink->address = carve_context_at(object, sink->offset, sink->width);
    }
    return list;
}

static bool points_into(const struct carve_pointer_record *pointer, const struct buffer *buffer)
{
    return pointer->target == buffer->object &&
           (buffer->growth != STRING || (uint64_t)pointer->target_offset - buffer->start < buffer->size);
}

static void find_inbound(struct buffer *buffer)
{
    const struct carve_context *context = carve_context;
    size_t count = 0;
    for (size_t i = 0; i < context->pointer_count; i++)
        count += points_into(&context->pointers[i], buffer);
    buffer->inbound = carve_reserve(count * sizeof *buffer->inbound);
    for (size_t holder = 0; holder < context->object_count; holder++) {
        const struct carve_pointer_record *pointer = &context->pointers[context->objects[holder].first_pointer];
        for (size_t left = context->objects[holder].pointer_count; left-- && buffer->inbound_count < count; pointer++)
            if (points_into(pointer, buffer))
                buffer->inbound[buffer->inbound_count++] = (struct inbound){
                    carve_context_at(holder, pointer->offset, 8), pointer->target_offset - (int64_t)buffer->start};
    }
}

void carve_sinks_load(struct carve_bytes *wire)
{
    size_t largest = 0;
    sinks = read_sinks(wire, &sink_count);
    buffer_count = carve_length(wire);
    buffers = carve_reserve(buffer_count * sizeof *buffers);
    for (struct buffer *buffer = buffers; buffer < buffers + buffer_count; buffer++) {
        buffer->object = carve_word(wire);
        buffer->growth = carve_word(wire);
        if (buffer->growth == STRING) {
            buffer->string.layout = carve_word(wire);
            uint64_t holder = carve_word(wire);
            buffer->string.object = carve_context_at(holder, carve_word(wire), 3 * sizeof(void *));
            buffer->start = carve_word(wire);
        }
        buffer->used = carve_word(wire);
        buffer->end = carve_word(wire);
        buffer->home = carve_context_at(buffer->object, buffer->start, buffer->end);
        buffer->size = buffer->growth == STRING ? buffer->end : carve_context->objects[buffer->object].size;
        buffer->region_count = carve_length(wire);
        buffer->regions = carve_reserve(buffer->region_count * sizeof *buffer->regions);
        size_t reached = 0;
        for (struct region *region = buffer->regions; region < buffer->regions + buffer->region_count; region++) {
            region->slot = read_slot(wire);
            region->offset = carve_word(wire);
            region->padding = carve_min(carve_word(wire), 64);
            region->size = region->padding ? 0 : region->slot->recorded.size;
            if (region->offset < reached || region->offset > buffer->used)
                carve_die(CARVE_DAMAGED);
            reached = region->offset + region->size;
        }
        if (!buffer->region_count || reached > buffer->used || buffer->used > buffer->end)
            carve_die(CARVE_DAMAGED);
        buffer->capacities = read_sinks(wire, &buffer->capacity_count);
        find_inbound(buffer);
        if (buffer->growth != STRING)
            buffer->poison = carve_poison_of(buffer->object, &buffer->poison_count);
        largest = carve_max(largest, buffer->end);
    }
    scratch = carve_reserve(largest);
}

static int64_t growth_of(const struct carve_slot *slot)
{
    return (int64_t)slot->size - (int64_t)slot->recorded.size;
}

static size_t size_now(const struct region *region)
{
    int64_t growth = growth_of(region->slot);
    return !region->padding ? region->slot->size : growth > 0 ? region->padding * (size_t)growth : 0;
}

static void add(const struct sink *sink, int64_t change)
{
    uint64_t value = 0;
    carve_copy(&value, sink->address, sink->width);
    value += (uint64_t)(change * sink->factor / sink->divisor);
    carve_copy(sink->address, &value, sink->width);
}

static void make_fit(const struct buffer *buffer)
{
    int64_t room = (int64_t)(buffer->end - buffer->used);
    for (size_t i = 0; i < buffer->region_count; i++) {
        struct carve_slot *slot = buffer->regions[i].slot;
        if (growth_of(slot) > room)
            slot->size = slot->recorded.size + (size_t)room;
        room -= growth_of(slot) > 0 ? growth_of(slot) : 0;
    }
}

static int64_t shifted(const struct buffer *buffer, int64_t offset)
{
    if (buffer->growth != EXACT && offset > (int64_t)buffer->used)
        return offset >= (int64_t)buffer->end ? offset + (int64_t)(buffer->moved_size - buffer->size) : offset;
    int64_t shift = 0;
    for (const struct region *region = buffer->regions; region < buffer->regions + buffer->region_count; region++) {
        int64_t inside = offset - (int64_t)region->offset, size = (int64_t)size_now(region);
        if (inside < (int64_t)region->size)
            return offset + shift - (inside > size ? inside - size : 0);
        shift += size - (int64_t)region->size;
    }
    return offset + shift;
}

static void find_room(struct buffer *buffer, size_t used)
{
    if (buffer->growth == STRING) {
        struct carve_room room =
            carve_string_room(buffer->string, (struct carve_room){buffer->home, buffer->size}, used - 1);
        buffer->moved = room.start;
        buffer->moved_size = room.size;
        return;
    }
    buffer->moved_size = buffer->size;
    if (buffer->growth == EXACT)
        buffer->moved_size += used - buffer->used;
    else if (used > buffer->end)
        buffer->moved_size += used - buffer->end;
    buffer->moved = buffer->home;
    if (buffer->moved_size != buffer->size) {
        /* A mapping is readable, as zeros, up to the end of its page. */
        size_t room = buffer->moved_size + (carve_context->objects[buffer->object].kind == CARVE_MAPPED);
        buffer->moved = carve_heap_allocate(room, 16);
        carve_fill(buffer->moved + buffer->moved_size, 0, room - buffer->moved_size);
    }
}

static void relocate(struct buffer *buffer)
{
    int64_t change = 0;
    buffer->resized = false;
    for (const struct region *region = buffer->regions; region < buffer->regions + buffer->region_count; region++) {
        change += (int64_t)size_now(region) - (int64_t)region->size;
        buffer->resized |= size_now(region) != region->size;
    }
    if (!buffer->resized)
        return;
    find_room(buffer, buffer->used + (size_t)change);
    for (size_t i = 0; i < buffer->capacity_count; i++)
        add(&buffer->capacities[i], (int64_t)(buffer->moved_size - buffer->size));
    for (const struct inbound *pointer = buffer->inbound; pointer < buffer->inbound + buffer->inbound_count; pointer++)
        *(uint8_t **)pointer->address = buffer->moved + shifted(buffer, pointer->offset);
}

static void rewrite(const struct buffer *buffer)
{
    const struct region *region = buffer->regions, *last = region + buffer->region_count;
    if (!buffer->resized) {
        for (; region < last; region++)
            carve_copy(buffer->home + region->offset, region->slot->value, region->size);
        return;
    }
    size_t first = region->offset, from = first;
    const uint8_t *old = buffer->home;
    if (buffer->moved == buffer->home) {
        carve_copy(scratch + first, old + first, buffer->used - first);
        old = scratch;
    } else {
        carve_copy(buffer->moved, old, first);
        size_t tail = buffer->size - buffer->end;
        carve_copy(buffer->moved + buffer->moved_size - tail, old + buffer->end, tail);
    }
    uint8_t *to = buffer->moved + first;
    for (; region < last; region++) {
        to = (uint8_t *)carve_copy(to, old + from, region->offset - from) + (region->offset - from);
        if (region->padding)
            carve_fill(to, 0, size_now(region));
        else
            carve_copy(to, region->slot->value, size_now(region));
        to += size_now(region);
        from = region->offset + region->size;
    }
    carve_copy(to, old + from, buffer->used - from);
    if (buffer->growth == STRING)
        carve_string_set(buffer->string, (struct carve_room){buffer->moved, buffer->moved_size},
                         (size_t)(to - buffer->moved) + buffer->used - from - 1);
}

/* What the program has poisoned shifts with the bytes around it, and gives way to a value that grows. */
static void shift_poison(const struct buffer *buffer)
{
    int64_t first = (int64_t)buffer->regions->offset, used = (int64_t)buffer->used, used_now = shifted(buffer, used);
    /* In place, only this much can change. */
    int64_t low = 0, high = (int64_t)buffer->moved_size;
    if (buffer->moved == buffer->home) {
        low = first;
        high = (int64_t)carve_min(carve_round_up((size_t)(used_now > used ? used_now : used) + 1, 8), buffer->size);
        carve_poison_clear(buffer->home + low, (size_t)(high - low));
    }
    for (size_t i = 0; i < buffer->poison_count; i++) {
        const struct carve_poison_record *record = &buffer->poison[i];
        int64_t start = (int64_t)record->offset, end = start + (int64_t)record->size;
        if (end <= low)
            continue;
        if (start >= high)
            break;
        int64_t from = shifted(buffer, start), to = end <= first ? end : shifted(buffer, end);
        from = start >= used && from < used_now ? used_now : from;
        from = from > low ? from : low;
        to = to < high ? to : high;
        if (from < to)
            carve_poison_mark(buffer->moved + from, (size_t)(to - from), (uint8_t)record->value);
    }
}

/* The value is a list of words, each ended by a NUL or by the value's end. They go in after argv[0]. */
static void add_arguments(const struct sink *sink)
{
    const struct carve_slot *slot = sink->slot;
    int *argc = (int *)sink->address;
    char ***argv = (char ***)(sink->address + CARVE_CELL_BYTES);
    if (!slot->size)
        return;
    size_t words = slot->value[slot->size - 1] != 0;
    for (size_t i = 0; i < slot->size; i++)
        words += !slot->value[i];
    char **list = (char **)carve_heap_allocate(((size_t)*argc + words + 1) * sizeof(char *), 16), **next = list;
    *next++ = **argv;
    for (size_t start = 0, end = 0; start < slot->size; start = ++end) {
        while (end < slot->size && slot->value[end])
            end++;
        *next = carve_copy(carve_heap_allocate(end - start + 1, 16), slot->value + start, end - start);
        (*next++)[end - start] = 0;
    }
    carve_copy((void *)next, (void *)(*argv + 1), (size_t)*argc * sizeof(char *));
    *argc += (int)words;
    *argv = list;
}

void carve_sinks_write(void)
{
    for (size_t i = 0; i < buffer_count; i++)
        if (buffers[i].growth == FIXED)
            make_fit(&buffers[i]);
    for (const struct sink *sink = sinks; sink < sinks + sink_count; sink++) {
        if (sink->kind == NUMBER) {
            uint64_t value = carve_slot_integer(sink->slot);
            carve_copy(sink->address, &value, sink->width);
        } else if (sink->kind == LENGTH) {
            add(sink, growth_of(sink->slot));
        } else if (sink->kind == FILE_REST) {
            carve_files_replace_rest(sink->file, sink->offset, sink->slot->value, sink->slot->size);
        }
    }
    /* Pointers are patched in the old blocks first, because a block that holds one may itself be about to move. */
    for (size_t i = 0; i < buffer_count; i++)
        relocate(&buffers[i]);
    for (size_t i = 0; i < buffer_count; i++) {
        rewrite(&buffers[i]);
        if (buffers[i].resized && buffers[i].poison_count)
            shift_poison(&buffers[i]);
    }
    for (const struct sink *sink = sinks; sink < sinks + sink_count; sink++)
        if (sink->kind == ARGUMENTS)
            add_arguments(sink);
}
