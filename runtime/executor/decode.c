#include "executor/decode.h"

#include <string.h>

CARVE_SECTION(const struct carve_fitter, carve_fitters);

static struct carve_slots slots;
const struct carve_slots *const carve_slots = &slots;
static struct carve_bytes separator;
static bool has_domains, bound;

static struct carve_bytes table(struct carve_bytes *wire)
{
    struct carve_bytes bytes = carve_string(wire);
    if (bytes.size && bytes.size != 256)
        carve_die(CARVE_DAMAGED);
    return bytes;
}

void carve_decode_load(struct carve_bytes *wire)
{
    separator = carve_string(wire);
    has_domains = carve_word(wire);
    slots.count = carve_length(wire);
    slots.items = carve_reserve(slots.count * sizeof *slots.items);
    for (struct carve_slot *slot = slots.items; slot < slots.items + slots.count; slot++) {
        slot->type = carve_word(wire);
        slot->is_signed = carve_word(wire);
        slot->min_size = carve_word(wire);
        slot->max_size = carve_word(wire);
        slot->low = carve_word(wire);
        slot->high = carve_word(wire);
        slot->prefix = carve_word(wire);
        slot->suffix = carve_word(wire);
        slot->alphabet = table(wire);
        slot->favoured = table(wire);
        const char *codec = carve_text(wire);
        for (const struct carve_fitter *fitter = __start_carve_fitters; fitter < __stop_carve_fitters; fitter++)
            if (strcmp(fitter->codec, codec) == 0)
                slot->fit = fitter->fit;
        slot->recorded = carve_string(wire);
        bool number = slot->type != CARVE_BYTES;
        if (!separator.size || slot->recorded.size < slot->min_size || slot->recorded.size > slot->max_size ||
            slot->max_size >> 32 || (number && (!slot->min_size || slot->max_size > 8)))
            carve_die(CARVE_DAMAGED);
        slot->value = carve_reserve(slot->max_size + 8);
    }
}

static struct carve_slot *slot_numbered(unsigned number)
{
    if (number >= slots.count)
        carve_die("the harness names slot %u, but the unit has %zu", number, slots.count);
    return &slots.items[number];
}

static struct carve_value advance(struct carve_input *in, size_t size, size_t skipped)
{
    struct carve_value value = {in->data, size};
    in->data += size + skipped;
    in->size -= size + skipped;
    return value;
}

struct carve_input carve_decode_begin(const uint8_t *data, size_t size)
{
    struct carve_input in = {data, size, 0};
    bound = has_domains && (!size || *advance(&in, 1, 0).data < CARVE_UNBOUND);
    for (size_t i = 0; i < slots.count; i++)
        slots.items[i].set = false;
    return in;
}

/* memmem would tell the engine about the separator as if the program had searched for it. */
static size_t find_separator(const struct carve_input *in)
{
    for (size_t at = 0; at + separator.size <= in->size; at++)
        if (in->data[at] == separator.data[0] && !carve_differs(in->data + at, separator.data, separator.size))
            return at;
    return in->size;
}

struct carve_value carve_take(struct carve_input *in, unsigned number)
{
    const struct carve_slot *slot = slot_numbered(number);
    if (in->used_up)
        return (struct carve_value){slot->recorded.data, slot->recorded.size};
    if (slot->min_size == slot->max_size) {
        in->used_up = in->size < slot->max_size;
        return advance(in, carve_min(in->size, slot->max_size), 0);
    }
    size_t size = number + 1 == slots.count ? in->size : find_separator(in);
    in->used_up = size == in->size;
    return advance(in, size, in->used_up ? 0 : separator.size);
}

uint64_t carve_slot_integer(const struct carve_slot *slot)
{
    uint64_t value;
    __builtin_memcpy(&value, slot->value, 8);
    unsigned unused = 64 - 8 * (unsigned)slot->max_size;
    return slot->is_signed ? (uint64_t)((int64_t)(value << unused) >> unused) : value << unused >> unused;
}

static void translate(struct carve_slot *slot, struct carve_bytes through)
{
    uint8_t *value = slot->value;
    for (size_t i = 0, size = through.size ? slot->size : 0; i < size; i++)
        value[i] = through.data[value[i]];
}

static void keep_ends(struct carve_slot *slot)
{
    struct carve_bytes recorded = slot->recorded;
    size_t room = carve_min(slot->size, recorded.size);
    if (slot->prefix > room || slot->suffix > room - slot->prefix)
        return;
    carve_copy(slot->value, recorded.data, slot->prefix);
    carve_copy(slot->value + slot->size - slot->suffix, recorded.data + recorded.size - slot->suffix, slot->suffix);
}

void carve_set(unsigned number, struct carve_value value)
{
    struct carve_slot *slot = slot_numbered(number);
    bool sized = bound && slot->type == CARVE_BYTES;
    size_t least = sized ? carve_min(carve_max(slot->min_size, slot->low), slot->recorded.size) : slot->min_size;
    slot->size = carve_min(value.size, sized ? carve_min(slot->max_size, slot->high) : slot->max_size);
    carve_copy(slot->value, value.data, slot->size);
    for (; slot->size < least; slot->size++)
        slot->value[slot->size] = slot->recorded.data[slot->size];
    translate(slot, bound && slot->favoured.size ? slot->favoured : slot->alphabet);
    if (sized && slot->prefix | slot->suffix)
        keep_ends(slot);
    if (slot->fit)
        slot->size = carve_max(carve_min(slot->fit(slot->value, slot->size), slot->size), slot->min_size);
    if (bound && slot->type == CARVE_INTEGER) {
        uint64_t above = carve_slot_integer(slot) - slot->low, span = slot->high - slot->low;
        if (above > span) {
            above = slot->low + above % (span + 1);
            __builtin_memcpy(slot->value, &above, 8);
        }
    }
    slot->set = true;
}

void carve_decode_finish(void)
{
    for (struct carve_slot *slot = slots.items; slot < slots.items + slots.count; slot++)
        if (!slot->set)
            carve_copy(slot->value, slot->recorded.data, slot->size = slot->recorded.size);
}

void carve_set_all(struct carve_input in)
{
    for (unsigned slot = 0; slot < slots.count; slot++)
        carve_set(slot, carve_take(&in, slot));
}

void carve_unpack(const uint8_t *data, size_t size)
{
    carve_set_all(carve_decode_begin(data, size));
}

size_t carve_fit(const char *codec, uint8_t *value, size_t size)
{
    for (const struct carve_fitter *fitter = __start_carve_fitters; fitter < __stop_carve_fitters; fitter++)
        if (strcmp(fitter->codec, codec) == 0)
            return carve_min(fitter->fit(value, size), size);
    return size;
}

struct carve_value carve_get(unsigned number)
{
    return (struct carve_value){slot_numbered(number)->value, slot_numbered(number)->size};
}

size_t carve_largest_entry(void)
{
    size_t size = 1;
    for (size_t i = 0; i < slots.count; i++)
        size += slots.items[i].max_size + separator.size;
    return size;
}

size_t carve_encode(uint8_t *entry)
{
    size_t size = 0;
    if (has_domains)
        entry[size++] = 0xFF;
    for (const struct carve_slot *slot = slots.items; slot < slots.items + slots.count; slot++) {
        carve_copy(entry + size, slot->value, slot->size);
        size += slot->size;
        if (slot->min_size != slot->max_size && slot + 1 < slots.items + slots.count) {
            carve_copy(entry + size, separator.data, separator.size);
            size += separator.size;
        }
    }
    return size;
}
