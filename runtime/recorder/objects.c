#include "recorder/objects.h"

#include <link.h>
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/library_data.h"
#include "interceptors/pinned.h"

#define LOWEST_ADDRESS 0x10000
#define ADDRESS_BITS 48
/* Asking ASan about an address that is not in its heap takes a thousand times longer than about one that is. A filter
 * with a bit for each 64 KB that has held a block keeps most such questions away. */
#define GRANULE_BITS 16
#define FILTER_BITS ((size_t)1 << 18)
/* Programs keep pointers a little outside their block, as for arrays that count from one. */
#define HEAP_SLACK 16
#define MAX_EXTRA 65536
#define MAX_SEGMENTS 1024

struct segment {
    uintptr_t start, end, base;
    const char *name;
    bool read_only;
};

extern FILE *_IO_list_all;

static const struct carve_symbol **by_address;
static size_t by_address_count, extra_count, segment_count;
static struct carve_object *extra;
static struct segment segments[MAX_SEGMENTS];
static uint8_t heap_filter[FILTER_BITS / 8];
static uintptr_t lowest_local, highest_local;
/* Around the first thread's thread-local variables. */
static uintptr_t lowest_stored = UINTPTR_MAX, highest_stored;

static int compare_symbols(const void *left, const void *right)
{
    const struct carve_symbol *a = *(const struct carve_symbol *const *)left,
                              *b = *(const struct carve_symbol *const *)right;
    if (a->address != b->address)
        return a->address > b->address ? 1 : -1;
    return (a->size > b->size) - (a->size < b->size);
}

static int add_segments(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (int i = 0; library->dlpi_name[0] && i < library->dlpi_phnum && segment_count < MAX_SEGMENTS; i++) {
        const ElfW(Phdr) *header = &library->dlpi_phdr[i];
        uintptr_t start = library->dlpi_addr + header->p_vaddr;
        if (header->p_type == PT_LOAD || header->p_type == PT_GNU_RELRO)
            segments[segment_count++] = (struct segment){start, start + header->p_memsz, library->dlpi_addr,
                                                         basename(library->dlpi_name), !(header->p_flags & PF_W)};
    }
    return 0;
}

void carve_objects_init(void)
{
    by_address = (const struct carve_symbol **)carve_reserve(carve_symbol_count * sizeof(void *));
    for (const struct carve_symbol *symbol = carve_symbols; symbol < carve_symbols + carve_symbol_count; symbol++)
        if (symbol->address && carve_symbol_named(symbol->name) == symbol)
            by_address[by_address_count++] = symbol;
    for (const struct carve_symbol *symbol = carve_symbols; symbol < carve_symbols + carve_symbol_count; symbol++)
        if (symbol->kind == CARVE_SYMBOL_THREAD_LOCAL) {
            lowest_stored = carve_min(lowest_stored, (uintptr_t)symbol->address);
            highest_stored = carve_max(highest_stored, (uintptr_t)symbol->address + symbol->size);
        }
    qsort((void *)by_address, by_address_count, sizeof(void *), compare_symbols);
    extra = carve_reserve(MAX_EXTRA * sizeof *extra);
    dl_iterate_phdr(add_segments, NULL);
}

static size_t filter_bit(uintptr_t address)
{
    return carve_mix(address >> GRANULE_BITS) % FILTER_BITS;
}

static void on_malloc(const volatile void *block, size_t size)
{
    uintptr_t first = ((uintptr_t)block - HEAP_SLACK) >> GRANULE_BITS;
    for (uintptr_t granule = first; granule <= ((uintptr_t)block + size + HEAP_SLACK) >> GRANULE_BITS; granule++) {
        size_t bit = filter_bit(granule << GRANULE_BITS);
        if (!(heap_filter[bit / 8] >> bit % 8 & 1))
            __atomic_fetch_or(&heap_filter[bit / 8], (uint8_t)(1 << bit % 8), __ATOMIC_RELAXED);
    }
}

static void on_free(const volatile void *block)
{
    (void)block;
}

void carve_objects_track_heap(void)
{
    __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
}

void carve_objects_track_locals(struct carve_thread *thread)
{
    thread->locals = carve_reserve(CARVE_MAX_LOCALS * sizeof *thread->locals);
}

void carve_objects_set(enum carve_object_kind kind, void *start, size_t size)
{
    for (size_t i = kind == CARVE_MAPPED ? extra_count : 0; i--;)
        if (extra[i].start == start)
            extra[i] = extra[--extra_count];
    if (size && extra_count < MAX_EXTRA)
        extra[extra_count++] = (struct carve_object){.kind = kind, .start = start, .size = size};
}

void carve_objects_prepare(void)
{
    lowest_local = UINTPTR_MAX;
    highest_local = 0;
    for (const struct carve_thread *thread = carve_threads_first(); thread; thread = thread->next)
        for (const struct carve_local *local = thread->locals; local < thread->locals + thread->local_count; local++) {
            lowest_local = carve_min(lowest_local, (uintptr_t)local->start);
            highest_local = carve_max(highest_local, (uintptr_t)local->start + local->size);
        }
}

static bool is_read_only(uintptr_t address)
{
    for (const struct segment *segment = segments; segment < segments + segment_count; segment++)
        if (address >= segment->start && address < segment->end && segment->read_only)
            return true;
    return false;
}

static bool is_library_data(uintptr_t address, struct carve_object *object)
{
    const struct carve_library_data *data = carve_library_data_at(address);
    if (data)
        *object = (struct carve_object){CARVE_VARIABLE, (uint8_t *)data->words, data->size, data->name, NULL};
    return data;
}

bool carve_object_of_symbol(const struct carve_symbol *symbol, struct carve_object *object)
{
    const void *address = symbol->address;
    if (is_library_data((uintptr_t)address, object))
        return true;
    bool code = symbol->kind == CARVE_SYMBOL_FUNCTION || symbol->kind == CARVE_SYMBOL_IMPORTED_FUNCTION;
    bool variable = address && carve_is_writable(symbol) && address != &stdin && address != &stdout &&
                    address != &stderr && address != &environ &&
                    (symbol->kind != CARVE_SYMBOL_IMPORTED_VARIABLE || !is_read_only((uintptr_t)address));
    *object = (struct carve_object){variable ? CARVE_VARIABLE : CARVE_CONSTANT, symbol->address,
                                    code ? 0 : symbol->size, symbol->name, symbol};
    if (symbol->kind == CARVE_SYMBOL_THREAD_LOCAL)
        object->start += carve_this_thread->storage_shift;
    return variable;
}

static const struct carve_symbol *symbol_at(uintptr_t address)
{
    size_t low = 0;
    for (size_t high = by_address_count; high - low > 1;)
        *((uintptr_t)by_address[(low + high) / 2]->address <= address ? &low : &high) = (low + high) / 2;
    return by_address_count && address - (uintptr_t)by_address[low]->address <= by_address[low]->size ? by_address[low]
                                                                                                      : NULL;
}

static bool is_symbol(uintptr_t address, struct carve_object *object)
{
    const struct carve_symbol *symbol = symbol_at(address);
    if (!symbol)
        return false;
    carve_object_of_symbol(symbol, object);
    return address - (uintptr_t)object->start <= object->size;
}

/* A unit has one thread, so only the variables of the call's own keep their names. */
static bool is_stored_by(const struct carve_thread *thread, uintptr_t address, struct carve_object *object)
{
    address -= thread->storage_shift;
    const struct carve_symbol *symbol =
        thread->is_alive && address >= lowest_stored && address <= highest_stored ? symbol_at(address) : NULL;
    if (!symbol)
        return false;
    if (thread == carve_this_thread)
        carve_object_of_symbol(symbol, object);
    else
        *object = (struct carve_object){
            .kind = CARVE_STACK, .start = symbol->address + thread->storage_shift, .size = symbol->size};
    return true;
}

static bool is_local_of(const struct carve_thread *thread, uintptr_t address, struct carve_object *object)
{
    bool found = false;
    for (size_t i = address >= lowest_local && address <= highest_local ? thread->local_count : 0; i--;) {
        const struct carve_local *local = &thread->locals[i];
        size_t offset = address - (uintptr_t)local->start;
        bool guessed = local->origin == CARVE_LOCAL_GUESSED;
        if (offset <= local->size && !(found && guessed)) {
            *object = (struct carve_object){.kind = CARVE_STACK, .start = local->start, .size = local->size};
            found = true;
            if (offset < local->size && !guessed)
                break;
        }
    }
    return found;
}

static bool is_of_a_thread(uintptr_t address, struct carve_object *object)
{
    for (const struct carve_thread *thread = carve_threads_first(); thread; thread = thread->next)
        if (is_local_of(thread, address, object) || is_stored_by(thread, address, object))
            return true;
    return false;
}

static bool is_extra(uintptr_t address, struct carve_object *object)
{
    bool found = false;
    for (size_t i = 0; i < extra_count; i++) {
        size_t offset = address - (uintptr_t)extra[i].start;
        if (offset <= extra[i].size) {
            *object = extra[i];
            found = true;
            if (offset < extra[i].size)
                break;
        }
    }
    return found;
}

static bool is_stream(uintptr_t address, struct carve_object *object)
{
    FILE *found =
        (FILE *)address == stdin || (FILE *)address == stdout || (FILE *)address == stderr ? (FILE *)address : NULL;
    for (FILE *stream = _IO_list_all; stream && !found; stream = stream->_chain)
        if ((FILE *)address == stream)
            found = stream;
    *object = (struct carve_object){.kind = CARVE_STREAM, .start = (uint8_t *)found};
    return found;
}

static bool is_heap(uintptr_t address, struct carve_object *object)
{
    void *start = NULL;
    size_t size = 0, bit = filter_bit(address);
    char name[8];
    if (!(heap_filter[bit / 8] >> bit % 8 & 1) ||
        carve_differs(__asan_locate_address((void *)address, name, sizeof name, &start, &size), "heap", 5) ||
        address + HEAP_SLACK - (uintptr_t)start > size + (size_t)2 * HEAP_SLACK)
        return false;
    enum carve_object_kind kind = __sanitizer_get_ownership(start) ? CARVE_HEAP : CARVE_FREED;
    *object = (struct carve_object){.kind = kind, .start = start, .size = size};
    return true;
}

static bool is_library(uintptr_t address, struct carve_object *object)
{
    for (const struct segment *segment = segments; segment < segments + segment_count; segment++)
        if (address >= segment->start && address < segment->end) {
            *object =
                (struct carve_object){.kind = CARVE_LIBRARY, .start = (uint8_t *)segment->base, .name = segment->name};
            return true;
        }
    return false;
}

bool carve_object_at(uintptr_t address, struct carve_object *object)
{
    if (address < LOWEST_ADDRESS || address >> ADDRESS_BITS)
        return false;
    if (address - (uintptr_t)carve_pinned_state <= sizeof *carve_pinned_state) {
        *object = (struct carve_object){
            .kind = CARVE_LIBC_STATE, .start = (uint8_t *)carve_pinned_state, .size = sizeof *carve_pinned_state};
        return true;
    }
    return is_of_a_thread(address, object) || is_symbol(address, object) || is_stream(address, object) ||
           is_extra(address, object) || is_heap(address, object) || is_library_data(address, object) ||
           is_library(address, object);
}
