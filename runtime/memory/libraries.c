#include "memory/libraries.h"

#include <string.h>

#include "base/dynamic.h"
#include "base/observe.h"
#include "base/symbols.h"

#define MOST_LIBRARIES 256
/* Two on either side of the table of calls, and the thread's own. */
#define RANGES_EACH 4
/* The table of calls starts with words of the loader's own. */
#define RESERVED_SLOTS 3

/* The engine lives in these too. */
static const char *const shared_with_engine[] = {"libc.so",    "libm.so",    "libdl.so",  "librt.so",    "libpthread.",
                                                 "libresolv.", "ld-linux",   "libgcc_s.", "libstdc++.",  "libc++.so",
                                                 "libc++abi.", "libunwind.", "libpython", "libclang_rt."};

static const char *needed[MOST_LIBRARIES];
static struct range {
    void *start, *saved;
    size_t size;
} ranges[RANGES_EACH * MOST_LIBRARIES];
static size_t needed_count, range_count;

static bool is_needed(const char *name)
{
    for (size_t i = 0; i < needed_count; i++)
        if (strcmp(needed[i], basename(name)) == 0)
            return true;
    return false;
}

static bool is_engines_too(const char *name)
{
    for (size_t i = 0; i < CARVE_COUNT(shared_with_engine); i++)
        if (strncmp(name, shared_with_engine[i], strlen(shared_with_engine[i])) == 0)
            return true;
    return false;
}

static int add_needed(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (library->dlpi_addr != carve_image_base() && !is_needed(library->dlpi_name))
        return 0;
    const char *names = (const char *)carve_dynamic_value(library, DT_STRTAB);
    for (const ElfW(Dyn) *entry = carve_dynamic_section(library); entry->d_tag != DT_NULL; entry++) {
        const char *name = entry->d_tag == DT_NEEDED ? basename(names + entry->d_un.d_val) : NULL;
        if (name && !is_engines_too(name) && !is_needed(name) && needed_count < MOST_LIBRARIES)
            needed[needed_count++] = name;
    }
    return 0;
}

static void save(uintptr_t start, uintptr_t end)
{
    if (start < end && range_count < CARVE_COUNT(ranges))
        ranges[range_count++] = (struct range){
            (void *)start, carve_copy(carve_reserve(end - start), (void *)start, end - start), end - start};
}

/* Calls that were bound on first use stay so. */
static int save_library(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    uintptr_t calls = carve_dynamic_value(library, DT_PLTGOT);
    size_t slots = RESERVED_SLOTS + carve_dynamic_value(library, DT_PLTRELSZ) / sizeof(ElfW(Rela));
    for (int i = 0; is_needed(library->dlpi_name) && i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        uintptr_t start = library->dlpi_addr + segment->p_vaddr, end = start + segment->p_memsz;
        if (segment->p_type == PT_TLS && library->dlpi_tls_data)
            save((uintptr_t)library->dlpi_tls_data, (uintptr_t)library->dlpi_tls_data + segment->p_memsz);
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_W))
            continue;
        start = carve_past_relro(library, start, end);
        save(start, carve_min(end, calls));
        save(carve_max(start, calls + slots * sizeof(void *)), end);
    }
    return 0;
}

void carve_libraries_save(void)
{
    for (size_t before = SIZE_MAX; before != needed_count;) {
        before = needed_count;
        dl_iterate_phdr(add_needed, NULL);
    }
    dl_iterate_phdr(save_library, NULL);
}

void carve_libraries_reset(void)
{
    for (const struct range *range = ranges; range < ranges + range_count; range++)
        if (carve_differs(range->start, range->saved, range->size)) {
            carve_copy(range->start, range->saved, range->size);
            carve_observe_limit(CARVE_LIMIT_LIBRARY_STATE);
        }
}
