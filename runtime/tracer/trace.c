/* Writes down the calls that cross between a test and its library, into the file that CARVE_TRACE names.
 * passes/tracing/crossings.py inserts the calls, and bridge/library/tracing/calls.py reads the file. ASan tells where each
 * pointer leads. Runs inside the test: it never allocates, and keeps errno. */
#include <errno.h>
#include <fcntl.h>
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CELL_BYTES 32
#define MOST_VALUES 33
#define MOST_DEPTH 16
#define MOST_DATA ((size_t)64 << 10)
/* What the calls with one stack may write. A loop of a million calls has nothing to tell after the first hundreds. */
#define CALLS_PER_STACK 512
#define BYTES_PER_STACK (2u << 20)
#define FILE_BYTES (48u << 20)
#define STACK_FRAMES 6
#define STACKS (1u << 16)
#define BLOCKS (1u << 22)
#define PAGE_BYTES ((uintptr_t)4096)
#define FIRST_OWN_FD 200
/* Added to an argument's index, for the contents of the file that it names. */
#define NAMED_FILE 0x8000
#define LONGEST_PATH 1024

enum look { NOTHING, FIXED, HEAD, TEXT, BUFFER, POINTER, STDIO, STRING, VIEW, VECTOR, INPUT, LENGTH };
enum event { CALL, RETURN, FREE, SKIPPED, FULL };
enum region { UNKNOWN, HEAP, STACK, GLOBAL };

struct function {
    uint64_t id, is_library, count;
    uint64_t looks[]; /* for each parameter and then the result: an `enum look`, and above that a size */
};

struct header {
    uint8_t event, depth;
    uint16_t count;
    uint32_t process, serial, work;
    uint64_t function, address;
};

struct value {
    uint8_t bits[16];
    uint64_t base, size, allocated_at;
    uint32_t born, data_size;
    uint16_t index;
    uint8_t region, name_size;
    uint32_t unused;
};

struct crossing {
    const struct function *function;
    uintptr_t frame;
    uint32_t serial; /* zero if it is not written down */
    uint32_t work;
};

/* In trace.cc, which only a C++ program links. */
size_t carve_trace_read(int look, const void *object, uint8_t *to, size_t room) __attribute__((weak));
extern void *__libc_stack_end;

static int output = -1;
static uint32_t serials;
static size_t written;
static struct {
    uint32_t calls, bytes;
} stacks[STACKS];
/* Of two live blocks with one hash, the older is forgotten. */
static struct block {
    uintptr_t address;
    uint32_t born; /* the library's call that has allocated it */
    bool is_seen;
} blocks[BLOCKS];
static __thread struct crossing open_calls[MOST_DEPTH];
static __thread unsigned depth;
static __thread uint32_t work;
static __thread bool is_busy;
static __thread uint8_t record[4 * MOST_DATA];
static __thread size_t used;

const char *__asan_default_options(void)
{
    return "halt_on_error=0:max_malloc_fill_size=65536:detect_stack_use_after_return=0:alloc_dealloc_mismatch=0";
}

static uintptr_t pointer_in(const void *cell)
{
    uintptr_t pointer;
    __builtin_memcpy(&pointer, cell, sizeof pointer);
    return pointer;
}

static struct block *block_for(uintptr_t address)
{
    return &blocks[((address >> 4) + (address >> 32) * 0x9E3779B1u) % BLOCKS];
}

static void begin(struct header header)
{
    header.depth = (uint8_t)depth;
    header.process = (uint32_t)getpid();
    *(struct header *)record = header;
    used = sizeof header;
}

static void finish(void)
{
    if ((written += used) >= FILE_BYTES)
        begin((struct header){.event = FULL});
    if (write(output, record, used) != (ssize_t)used || written >= FILE_BYTES)
        _exit(0);
}

static void on_malloc(const volatile void *address, size_t size)
{
    (void)size;
    /* The library may allocate through a callback of the test's. */
    uint32_t call = depth ? open_calls[(depth - 1) & ~1u].serial : 0;
    *block_for((uintptr_t)address) = (struct block){(uintptr_t)address, depth && !call ? UINT32_MAX : call, false};
}

static void on_free(const volatile void *address)
{
    struct block *block = block_for((uintptr_t)address);
    if (block->address != (uintptr_t)address || !block->is_seen || is_busy)
        return;
    int saved = errno;
    block->is_seen = false;
    begin((struct header){.event = FREE, .serial = depth ? open_calls[0].serial : 0, .address = block->address});
    finish();
    errno = saved;
}

__attribute__((constructor(101))) static void start(void)
{
    const char *path = getenv("CARVE_TRACE");
    int fd = path ? open(path, O_WRONLY | O_CREAT | O_APPEND, 0644) : -1;
    if (fd < 0)
        return;
    output = fcntl(fd, F_DUPFD_CLOEXEC, FIRST_OWN_FD);
    close(fd);
    __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
}

/* Notes the object that the address is in, and returns how many of its bytes lie from there on. */
static size_t locate(struct value *value, uintptr_t address)
{
    char *name = (char *)(value + 1);
    void *base = NULL;
    size_t size = 0;
    if (address < PAGE_BYTES || (access((const char *)address, F_OK) && errno == EFAULT))
        return 0;
    const char *region = __asan_locate_address((void *)address, name, 64, &base, &size);
    if (address < (uintptr_t)base || address > (uintptr_t)base + size) {
        uintptr_t end = (address | (PAGE_BYTES - 1)) + 1;
        while (end - address < 2 * PAGE_BYTES && !(access((const char *)end, F_OK) && errno == EFAULT))
            end += PAGE_BYTES;
        /* Of two globals that lie close, ASan may name the other. */
        uintptr_t poisoned = (uintptr_t)__asan_region_is_poisoned((void *)address, end - address);
        if (poisoned)
            *value = (struct value){.base = address, .size = poisoned - address, .region = GLOBAL};
        return (poisoned ? poisoned : end) - address;
    }
    *value = (struct value){.base = (uintptr_t)base, .size = size};
    value->region = !strcmp(region, "heap") ? HEAP : !strcmp(region, "stack") ? STACK : GLOBAL;
    struct block *block = block_for(value->base);
    if (value->region != HEAP) {
        value->name_size = (uint8_t)strlen(name);
    } else if (block->address == value->base) {
        void *callers[2] = {0};
        int thread;
        __asan_get_alloc_stack(base, callers, 2, &thread);
        value->allocated_at = (uintptr_t)callers[1];
        value->born = block->born;
        block->is_seen = true;
    }
    return __asan_address_is_poisoned((void *)address) ? 0 : value->base + size - address;
}

/* As far as its terminator, or as the largest number of the call that may be its length. */
static size_t reach_of(const uint8_t *text, size_t room, const struct function *function, const uint8_t *cells,
                       size_t width, size_t numbers)
{
    size_t reach = 0, zeros = 0;
    while (reach < room && (zeros < width || reach % width))
        zeros = text[reach++] ? 0 : zeros + 1;
    for (size_t index = 0; index < numbers; index++) {
        uint64_t number = 0, look = function->looks[index];
        uintptr_t end = pointer_in(cells + index * CELL_BYTES);
        if ((look & 0xFF) == LENGTH && look >> 8 <= sizeof number)
            memcpy(&number, cells + index * CELL_BYTES, look >> 8);
        else if ((look & 0xFF) == TEXT && end > (uintptr_t)text)
            number = end - (uintptr_t)text;
        if (number <= room / width && number * width > reach)
            reach = number * width;
    }
    return reach;
}

static size_t read_stream(FILE *stream, uint8_t *to, size_t room)
{
    struct stat status;
    int fd = fileno(stream);
    if (fstat(fd, &status) || !S_ISREG(status.st_mode) || (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY)
        return 0;
    ssize_t size = pread(fd, to, room, ftello(stream));
    return size > 0 ? (size_t)size : 0;
}

static size_t room_for_data(void)
{
    return sizeof record - used > MOST_DATA + MOST_VALUES * (sizeof(struct value) + 80) ? MOST_DATA : 0;
}

static void finish_value(struct value *value, size_t index, size_t size)
{
    value->index = (uint16_t)index;
    value->data_size = (uint32_t)size;
    used += (sizeof *value + value->name_size + size + 7) / 8 * 8;
    ((struct header *)record)->count++;
}

static void add_named_file(const uint8_t *text, size_t size, size_t index)
{
    char path[LONGEST_PATH];
    struct stat status;
    if (size >= sizeof path)
        return;
    memcpy(path, text, size);
    path[size] = 0;
    int fd = !stat(path, &status) && S_ISREG(status.st_mode) ? open(path, O_RDONLY) : -1;
    if (fd < 0)
        return;
    struct value *value = (struct value *)(record + used);
    ssize_t count = read(fd, value + 1, room_for_data());
    close(fd);
    if (count > 0) {
        *value = (struct value){0};
        finish_value(value, index + NAMED_FILE, (size_t)count);
    }
}

static void add_value(const struct function *function, const uint8_t *cells, size_t index, bool is_after)
{
    const uint8_t *cell = cells + index * CELL_BYTES;
    enum look look = function->looks[index] & 0xFF;
    size_t size = function->looks[index] >> 8, room = 0;
    struct value *value = (struct value *)(record + used);
    uint8_t bits[sizeof value->bits];
    __builtin_memcpy(bits, cell, sizeof bits);
    *value = (struct value){0};
    if (look != NOTHING && look != LENGTH && look != VIEW)
        room = locate(value, pointer_in(bits));
    if (look == POINTER && is_after && index < function->count && room >= sizeof(void *)) {
        __builtin_memcpy(bits, (const void *)pointer_in(cell), sizeof(void *));
        *value = (struct value){0};
        room = locate(value, pointer_in(bits));
    }
    const uint8_t *from = (const uint8_t *)pointer_in(bits);
    uint8_t *to = (uint8_t *)(value + 1) + value->name_size;
    size_t left = room_for_data();
    room = room < left ? room : left;
    if (look == TEXT || look == BUFFER)
        size = reach_of(from, room, function, cells, size, function->count + is_after);
    if (look == STDIO)
        size = room ? read_stream((FILE *)from, to, left) : 0;
    else if (look >= STRING && look <= INPUT)
        size = carve_trace_read && (room || look == VIEW) ? carve_trace_read(look, look == VIEW ? cell : from, to, left) : 0;
    else
        for (size_t at = 0, end = size = size < room ? size : room; at < end; at++)
            to[at] = from[at];
    __builtin_memcpy(value->bits, bits, sizeof bits);
    finish_value(value, index, size);
    if (function->is_library && !is_after && (look == TEXT || look == STRING))
        add_named_file(to, size, index);
}

/* The frames of another thread, or of code without frame pointers, are not followed far. */
static uint32_t stack_of(const uintptr_t *frame)
{
    uint64_t hash = frame[1];
    uintptr_t end = (uintptr_t)__libc_stack_end;
    for (int count = 1; count < STACK_FRAMES && end - (uintptr_t)frame < (8u << 20); count++) {
        if (frame[0] <= (uintptr_t)frame || frame[0] >= end || frame[0] % sizeof *frame)
            break;
        frame = (const uintptr_t *)frame[0];
        hash = hash * 0x100000001B3u + frame[1];
    }
    return (uint32_t)(hash * 0x9E3779B97F4A7C15u >> 40) % STACKS;
}

static uint32_t write_call(const struct function *function, const uint8_t *cells, const uintptr_t *frame)
{
    static __thread uintptr_t last_skipped;
    /* All calls of a callback tell the same, unless it may give the library bytes. */
    bool has_places = function->is_library;
    for (size_t index = 0; index < function->count; index++)
        has_places |= (function->looks[index] & 0xFF) == BUFFER && (function->looks[index + 1] & 0xFF) == LENGTH;
    uint32_t stack = ((has_places ? stack_of(frame) : 0) + (uint32_t)function->id) % STACKS;
    if (depth && !open_calls[depth - 1].serial)
        return 0;
    if (stacks[stack].calls >= CALLS_PER_STACK || stacks[stack].bytes >= BYTES_PER_STACK) {
        uintptr_t first = function->count && function->looks[0] % 256 <= HEAD ? pointer_in(cells) : 0;
        if (!depth && (first != last_skipped || stacks[stack].calls++ == CALLS_PER_STACK)) {
            begin((struct header){.event = SKIPPED, .function = function->id, .address = last_skipped = first});
            finish();
        }
        return 0;
    }
    uint32_t serial = __atomic_add_fetch(&serials, 1, __ATOMIC_RELAXED);
    uint32_t outer = depth ? open_calls[0].serial : 0;
    begin((struct header){CALL, .serial = serial, .work = outer, .function = function->id, .address = frame[1]});
    for (size_t index = 0; index < function->count; index++)
        add_value(function, cells, index, false);
    stacks[stack].calls++;
    stacks[stack].bytes += (uint32_t)used;
    finish();
    return serial;
}

/* An exception or a longjmp has left the calls whose frames lie below. */
static void unwind_to(uintptr_t frame)
{
    while (depth && open_calls[depth - 1].frame < frame)
        depth--;
}

#define CALLERS_FRAME (*(const uintptr_t *const *)__builtin_frame_address(0))

void carve_trace_resume(void)
{
    unwind_to((uintptr_t)CALLERS_FRAME);
}

/* Returns what carve_trace_leave needs: zero, unless the call crosses. */
unsigned carve_trace_enter(const struct function *function, const uint8_t *cells)
{
    if (output < 0 || is_busy)
        return 0;
    unwind_to((uintptr_t)CALLERS_FRAME);
    work += (uint32_t)function->is_library;
    if (function->is_library == depth % 2 || depth == MOST_DEPTH)
        return 0;
    int saved = errno;
    is_busy = true;
    uint32_t serial = write_call(function, cells, CALLERS_FRAME);
    open_calls[depth++] = (struct crossing){function, (uintptr_t)CALLERS_FRAME, serial, work};
    is_busy = false;
    errno = saved;
    return depth;
}

void carve_trace_leave(unsigned entered, const uint8_t *cells)
{
    if (!entered || entered > depth)
        return;
    struct crossing call = open_calls[depth = entered - 1];
    if (!call.serial)
        return;
    int saved = errno;
    is_busy = true;
    begin((struct header){RETURN, .serial = call.serial, .work = work - call.work});
    for (size_t index = 0; index <= call.function->count; index++) {
        enum look look = call.function->looks[index] & 0xFF;
        if (index == call.function->count || look == FIXED || look == BUFFER || look == POINTER)
            add_value(call.function, cells, index, true);
    }
    finish();
    is_busy = false;
    errno = saved;
}
