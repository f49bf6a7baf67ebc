/* Makes the shared C++ library a part of the program. An `ifstream` opens and reads its file in there, and a string
 * grows in there, so during the program's turn the library's calls go to the interceptors too. The engines use the same
 * library, and in their turn its table of imports is as the loader made it.
 *
 * Debian has no build of it with ASan. So its variables, such as `std::cin` and the locales, are carved as the words
 * that differ from their values at the start. */
#include <dlfcn.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/dynamic.h"
#include "base/library_data.h"
#include "base/machine.h"
#include "base/symbols.h"
#include "call/state.h"
#include "cxx/exceptions.h"
#include "cxx/operators.h"

#define MAX_IMPORTS 1024

/* Thread keys are not among them: libc++abi finds its record of exceptions by one, also between inputs. */
/* clang-format off */
#define INTERCEPTED(each)                                                                                              \
    each(__assert_fail) each(__cxa_atexit) each(__cxa_throw) each(_Unwind_RaiseException) each(abort)                  \
    each(aligned_alloc) each(arc4random) each(calloc) each(chdir) each(clock_gettime) each(close) each(fclose)         \
    each(fdopendir) each(fopen) each(fopen64) each(fread) each(fstat) each(fstat64) each(ftruncate) each(getcwd)       \
    each(getentropy) each(getenv) each(gettimeofday) each(ioctl) each(lstat) each(malloc) each(mkdir) each(nanosleep)  \
    each(open) each(openat) each(opendir) each(poll) each(pthread_cond_broadcast) each(pthread_cond_destroy)           \
    each(pthread_cond_signal) each(pthread_cond_timedwait) each(pthread_cond_wait) each(pthread_create)                \
    each(pthread_detach) each(pthread_join) each(pthread_mutex_destroy) each(pthread_mutex_lock)                       \
    each(pthread_mutex_trylock) each(pthread_mutex_unlock) each(read) each(readlink) each(realloc) each(realpath)      \
    each(remove) each(rename) each(secure_getenv) each(setlocale) each(setvbuf) each(stat) each(write)                 \
    CARVE_NEW_OPERATORS(each)
/* clang-format on */
#define DECLARE(name) void carve_libc_##name(void);
#define ROW(name) {#name, carve_libc_##name},

INTERCEPTED(DECLARE)
CARVE_DELETE_OPERATORS(DECLARE)

typedef void (*function)(void);

struct interceptor {
    const char *name;
    function address;
};

/* Any library may be handed a block of a unit's heap to delete. */
static const struct interceptor for_any_library[] = {CARVE_DELETE_OPERATORS(ROW){0}};
static const struct interceptor for_cxx_library[] = {INTERCEPTED(ROW){0}};

static struct {
    function *slot, other;
} imports[MAX_IMPORTS];
static size_t import_count;

static function named(const struct interceptor *row, const char *name)
{
    while (row->name && strcmp(row->name, name) != 0)
        row++;
    return row->address;
}

static bool is_cxx_library(const char *name)
{
    return strncmp(name, "libstdc++.so", 12) == 0 || strncmp(name, "libc++.so", 9) == 0 ||
           strncmp(name, "libc++abi.so", 12) == 0;
}

/* Built with -fno-plt, a library has its calls among its other relocations. */
static void find_imports(const struct dl_phdr_info *library, ElfW(Sxword) table, ElfW(Sxword) table_size, bool all)
{
    const ElfW(Rela) *call = (const ElfW(Rela) *)carve_dynamic_value(library, table);
    const ElfW(Sym) *symbols = (const ElfW(Sym) *)carve_dynamic_value(library, DT_SYMTAB);
    const char *names = (const char *)carve_dynamic_value(library, DT_STRTAB);
    uintptr_t base = library->dlpi_addr, page = (uintptr_t)sysconf(_SC_PAGESIZE);
    /* The loader leaves the addresses of a read-only section, such as the kernel's, as offsets. */
    size_t count = (uintptr_t)call > base && symbols ? carve_dynamic_value(library, table_size) / sizeof *call : 0;
    for (; count-- && import_count < MAX_IMPORTS; call++) {
        if (table == DT_RELA && ELF64_R_TYPE(call->r_info) != CARVE_ADDRESS_RELOCATION)
            continue;
        const char *name = names + symbols[ELF64_R_SYM(call->r_info)].st_name;
        function interceptor = named(for_any_library, name);
        interceptor = interceptor || !all ? interceptor : named(for_cxx_library, name);
        uintptr_t slot = base + call->r_offset;
        if (interceptor && !mprotect((void *)(slot & -page), page, PROT_READ | PROT_WRITE))
            imports[import_count++] = (__typeof__(*imports)){(function *)slot, interceptor};
    }
}

static int take_in(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    const char *name = basename(library->dlpi_name);
    if (!name[0] || library->dlpi_addr == carve_image_base())
        return 0;
    find_imports(library, DT_JMPREL, DT_PLTRELSZ, is_cxx_library(name));
    find_imports(library, DT_RELA, DT_RELASZ, is_cxx_library(name));
    for (int i = 0; is_cxx_library(name) && i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *header = &library->dlpi_phdr[i];
        uintptr_t start = library->dlpi_addr + header->p_vaddr, end = start + header->p_memsz;
        /* lld pads the part that becomes read-only with zeros too. */
        start = carve_past_relro(library, start + header->p_filesz, end);
        if (header->p_type == PT_LOAD && header->p_flags & PF_W && start < end)
            carve_library_data_add(name, start, end,
                                   carve_hash(library->dlpi_phdr, library->dlpi_phnum * sizeof *header));
    }
    return 0;
}

static void on_turn(void)
{
    for (size_t i = 0; i < import_count; i++) {
        function other = imports[i].other;
        imports[i].other = *imports[i].slot;
        *imports[i].slot = other;
    }
    carve_cxx_exceptions_swap();
}

/* Before version 13, libstdc++ leaves it to the program's constructors to set up `std::cin`, and a unit runs none. */
static void set_up_streams(void)
{
    void (*construct)(void *) = (void (*)(void *))dlsym(RTLD_DEFAULT, "_ZNSt8ios_base4InitC1Ev");
    void (*destroy)(void *) = (void (*)(void *))dlsym(RTLD_DEFAULT, "_ZNSt8ios_base4InitD1Ev");
    char object;
    if (construct && destroy) {
        construct(&object);
        destroy(&object);
    }
}

__attribute__((constructor)) static void start(void)
{
    carve_base_init();
    set_up_streams();
    carve_cxx_exceptions_init();
    dl_iterate_phdr(take_in, NULL);
    carve_state_follow(on_turn);
}
