/* How a driver is run on one of its seeds, for trial.c and inspect.c. */
#include <fcntl.h>
#include <sanitizer/allocator_interface.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define SEED_SECONDS 3
#define MOST_EDGES (1u << 22)
#define CRASHED 99

typedef int target(const uint8_t *data, size_t size);

static const uint32_t *offsets;
static const uint8_t *seeds;

void __asan_on_error(void)
{
    _exit(CRASHED);
}

static const uint32_t *map_plan(void)
{
    int plan = open("plan", O_RDONLY);
    return mmap(NULL, (size_t)lseek(plan, 0, SEEK_END), PROT_READ, MAP_PRIVATE, plan, 0);
}

static void *map_shared(size_t size)
{
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

/* Returns whether more is allocated afterwards. Only if that happens again and again is it a leak, and no cache. */
static bool run_seed(target *driver, uint32_t seed)
{
    size_t size = offsets[seed + 1] - offsets[seed], before = __sanitizer_get_current_allocated_bytes();
    uint8_t *copy = memcpy(malloc(size), seeds + offsets[seed], size);
    alarm(SEED_SECONDS);
    driver(copy, size);
    free(copy);
    return __sanitizer_get_current_allocated_bytes() > before;
}

static int write_log(const void *events, size_t size)
{
    return write(open("log", O_WRONLY | O_CREAT, 0644), events, size) != (ssize_t)size;
}
