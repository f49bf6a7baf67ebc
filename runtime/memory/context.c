#include "memory/context.h"

#include <link.h>
#include <string.h>

#include "base/library_data.h"
#include "base/shadow.h"
#include "memory/heap.h"
#include "memory/restore.h"

static struct carve_context loaded;
const struct carve_context *const carve_context = &loaded;
static struct carve_bytes data;

/* The data of assembly and prebuilt objects. It is not carved, but it is reset. */
CARVE_SECTION(uint8_t, carve_native_data);
CARVE_SECTION(uint8_t, carve_native_bss);

static const char *name_of(const struct carve_object_record *object)
{
    return (const char *)data.data + object->name_at;
}

/* What the object's address was a multiple of. Code may rely on a cache line, and on a page if it asked for one. */
static size_t alignment_of(const struct carve_object_record *object)
{
    if (object->kind == CARVE_MAPPED)
        return CARVE_PAGE;
    uint64_t lowest_bit = object->address & -object->address;
    return carve_max(16, carve_min(lowest_bit, object->size < CARVE_PAGE ? 64 : CARVE_PAGE));
}

static size_t room_for(const struct carve_object_record *object)
{
    if (object->kind == CARVE_STREAM)
        return CARVE_STREAM_BYTES;
    if (object->kind == CARVE_MAPPED)
        return carve_round_up(object->size, CARVE_PAGE);
    return object->kind == CARVE_FREED ? carve_min(object->size, 1 << 16) : object->size;
}

struct library_search {
    const char *name;
    uintptr_t base;
};

static int match_library(struct dl_phdr_info *library, size_t size, void *wanted)
{
    (void)size;
    struct library_search *search = wanted;
    if (strcmp(basename(library->dlpi_name), search->name) == 0)
        search->base = library->dlpi_addr;
    return search->base != 0;
}

/* Another clang may number the literals of a module differently, so a literal is trusted only if its text agrees. */
static uint8_t *constant_named(const struct carve_object_record *object)
{
    const struct carve_symbol *symbol = carve_symbol_named(name_of(object));
    if (name_of(object)[0] != '.')
        return symbol ? symbol->address : NULL;
    if (symbol && symbol->size == object->size &&
        !carve_differs(symbol->address, data.data + object->data_at, object->data_size))
        return symbol->address;
    return carve_copy(carve_reserve(object->size), data.data + object->data_at, object->data_size);
}

static uint8_t *variable_named(const struct carve_object_record *object)
{
    const struct carve_symbol *symbol = carve_symbol_named(name_of(object));
    const struct carve_library_data *library = carve_library_data_named(name_of(object));
    if (library)
        return (uint8_t *)library->words;
    if (!symbol)
        return carve_reserve(object->size);
    if (symbol->size != object->size || !carve_is_writable(symbol))
        carve_die("%s has changed since this unit was carved. Record the program again", symbol->name);
    carve_restore_add(symbol->address, symbol->size);
    return symbol->address;
}

/* The C++ library's addresses are saved as offsets, which hold for one build of it. */
static void check_library(const struct carve_object_record *object)
{
    const struct carve_library_data *library = carve_library_data_named(name_of(object));
    if (library && (object->kind == CARVE_LIBRARY ? object->address != library->layout : object->size != library->size))
        carve_die("%s is not the one with which this unit was carved. Record the program again", library->name);
}

static uint8_t *place(const struct carve_object_record *object, struct carve_bytes libc_state)
{
    struct library_search search = {name_of(object), 0};
    uint8_t *address;
    check_library(object);
    switch (object->kind) {
    case CARVE_LIBC_STATE:
        carve_restore_add((void *)libc_state.data, libc_state.size);
        return object->size <= libc_state.size ? (uint8_t *)libc_state.data : carve_reserve(object->size);
    case CARVE_VARIABLE:
    case CARVE_OMITTED:
        return variable_named(object);
    case CARVE_CONSTANT:
        return constant_named(object);
    case CARVE_LIBRARY:
        dl_iterate_phdr(match_library, &search);
        return (uint8_t *)search.base;
    case CARVE_FREED:
        address = carve_heap_place(room_for(object), 16, false);
        carve_poison(address, room_for(object), CARVE_FREED_MEMORY);
        return address;
    default:
        return carve_heap_place(room_for(object), alignment_of(object),
                                object->kind == CARVE_HEAP || object->kind == CARVE_STREAM);
    }
}

static bool has_bytes(const struct carve_object_record *object)
{
    return object->kind <= CARVE_VARIABLE;
}

uint8_t *carve_context_at(uint64_t object, uint64_t offset, uint64_t size)
{
    const struct carve_context *context = &loaded;
    if (object >= context->object_count || !has_bytes(&context->objects[object]) ||
        offset > context->objects[object].size || size > context->objects[object].size - offset)
        carve_die(CARVE_DAMAGED);
    return context->addresses[object] + offset;
}

static void fill(size_t index)
{
    const struct carve_context *context = &loaded;
    const struct carve_object_record *object = &context->objects[index];
    uint8_t *address = carve_context_at(index, 0, object->data_size);
    carve_copy(address, data.data + object->data_at, object->data_size);
    /* Writing zeros over zeros would turn a large untouched table into real pages. */
    for (size_t at = object->data_size; object->kind == CARVE_VARIABLE && at < object->size; at++)
        if (address[at])
            address[at] = 0;
    for (size_t i = 0; i < object->pointer_count; i++) {
        const struct carve_pointer_record *pointer = &context->pointers[object->first_pointer + i];
        if (pointer->target >= context->object_count)
            carve_die(CARVE_DAMAGED);
        uintptr_t target = (uintptr_t)context->addresses[pointer->target];
        target += target ? (uintptr_t)pointer->target_offset : 0;
        carve_copy(carve_context_at(index, pointer->offset, 8), &target, 8);
    }
    const struct carve_library_data *library = carve_library_data_at((uintptr_t)address);
    if (library && object->kind == CARVE_VARIABLE)
        carve_library_data_complete(library);
}

struct carve_bytes carve_context_load(struct carve_bytes wire, struct carve_bytes libc_state)
{
    struct carve_context *context = &loaded;
    if (carve_word(&wire) != CARVE_CONTEXT_VERSION)
        carve_die("this unit was written by another version. Write the harness again with `carve-bridge emit`");
    const char *function = carve_text(&wire);
    context->function = carve_symbol_named(function);
    if (!context->function || context->function->kind != CARVE_SYMBOL_FUNCTION || !context->function->thunk)
        carve_die("the program has no function %s any more. Record it again", function);
    carve_word(&wire); /* whether it was cut short */
    context->saved_errno = (int)carve_word(&wire);
    context->locale = carve_text(&wire);
    context->working_folder = carve_text(&wire);
    struct carve_bytes objects = carve_string(&wire), pointers = carve_string(&wire);
    data = carve_string(&wire);
    context->objects = (const struct carve_object_record *)objects.data;
    context->object_count = objects.size / sizeof *context->objects;
    context->pointers = (const struct carve_pointer_record *)pointers.data;
    context->pointer_count = pointers.size / sizeof *context->pointers;
    context->addresses = (uint8_t **)carve_reserve(context->object_count * sizeof(void *));

    size_t room = 0;
    for (const struct carve_object_record *object = context->objects; object < context->objects + context->object_count;
         object++) {
        if (object->data_at > data.size || object->data_size > data.size - object->data_at ||
            object->data_size > object->size || object->name_at > data.size || object->size >> 40 ||
            object->first_pointer > context->pointer_count ||
            object->pointer_count > context->pointer_count - object->first_pointer)
            carve_die(CARVE_DAMAGED);
        if (object->kind != CARVE_VARIABLE && object->kind != CARVE_CONSTANT && object->kind != CARVE_OMITTED)
            room += carve_heap_footprint(room_for(object), alignment_of(object));
    }
    carve_heap_init(room, context->object_count);
    for (size_t i = 0; i < context->object_count; i++)
        context->addresses[i] = place(&context->objects[i], libc_state);
    carve_heap_seal();
    for (size_t i = 0; i < context->object_count; i++)
        if (has_bytes(&context->objects[i]))
            fill(i);
    carve_restore_add(__start_carve_native_data, (size_t)(__stop_carve_native_data - __start_carve_native_data));
    carve_restore_add(__start_carve_native_bss, (size_t)(__stop_carve_native_bss - __start_carve_native_bss));
    return wire;
}
