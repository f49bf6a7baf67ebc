/* The dynamic section of a loaded library. */
#ifndef CARVE_DYNAMIC_H
#define CARVE_DYNAMIC_H

#include <link.h>

#include "base/base.h"

/* The first of its kind, or NULL. */
static inline const ElfW(Phdr) * carve_segment_of(const struct dl_phdr_info *library, ElfW(Word) type)
{
    for (int i = 0; i < library->dlpi_phnum; i++)
        if (library->dlpi_phdr[i].p_type == type)
            return &library->dlpi_phdr[i];
    return NULL;
}

static inline const ElfW(Dyn) * carve_dynamic_section(const struct dl_phdr_info *library)
{
    static const ElfW(Dyn) none;
    const ElfW(Phdr) *segment = carve_segment_of(library, PT_DYNAMIC);
    return segment ? (const ElfW(Dyn) *)(library->dlpi_addr + segment->p_vaddr) : &none;
}

/* Of an entry there, or zero. */
static inline uintptr_t carve_dynamic_value(const struct dl_phdr_info *library, ElfW(Sxword) tag)
{
    const ElfW(Dyn) *entry = carve_dynamic_section(library);
    while (entry->d_tag != DT_NULL && entry->d_tag != tag)
        entry++;
    return entry->d_tag == tag ? entry->d_un.d_val : 0;
}

/* Where a writable segment starts to stay so: the loader protects the part that only it has to write. */
static inline uintptr_t carve_past_relro(const struct dl_phdr_info *library, uintptr_t start, uintptr_t end)
{
    const ElfW(Phdr) *relro = carve_segment_of(library, PT_GNU_RELRO);
    uintptr_t first = relro ? library->dlpi_addr + relro->p_vaddr : 0, last = relro ? first + relro->p_memsz : 0;
    return start >= first && start < last ? carve_min(last, end) : start;
}

#endif
