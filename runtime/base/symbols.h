/* The functions and globals of the program, from the tables that the passes put into each module. */
#ifndef CARVE_SYMBOLS_H
#define CARVE_SYMBOLS_H

#include "base/base.h"

enum carve_symbol_kind {
    CARVE_SYMBOL_FUNCTION,
    CARVE_SYMBOL_VARIABLE,
    CARVE_SYMBOL_CONSTANT,
    CARVE_SYMBOL_THREAD_LOCAL,
    CARVE_SYMBOL_IMPORTED_FUNCTION,
    CARVE_SYMBOL_IMPORTED_VARIABLE,
    CARVE_SYMBOL_IMPORTED_CONSTANT,
};

struct carve_symbol {
    uint8_t *address;
    const char *name;
    union {
        void (*thunk)(void *arguments, void *result);
        uint8_t *(*locate)(void);
    };
    uint8_t *edges;
    uint64_t size; /* of a function, in edges */
    uint64_t kind;
};

CARVE_SECTION(struct carve_symbol, carve_symbols);
CARVE_SECTION(uint8_t, carve_edges);
CARVE_SECTION(uint8_t, carve_code);

#define carve_symbols __start_carve_symbols
#define carve_symbol_count ((size_t)(__stop_carve_symbols - __start_carve_symbols))
#define carve_edges __start_carve_edges
#define carve_edge_count ((size_t)(__stop_carve_edges - __start_carve_edges))

/* Call it on the thread whose thread-local variables are meant. */
void carve_symbols_init(void);
/* The definition, if there is one. */
struct carve_symbol *carve_symbol_named(const char *name);

static inline bool carve_is_program_code(uintptr_t address)
{
    return address >= (uintptr_t)__start_carve_code && address < (uintptr_t)__stop_carve_code;
}

static inline bool carve_is_writable(const struct carve_symbol *symbol)
{
    return symbol->kind == CARVE_SYMBOL_VARIABLE || symbol->kind == CARVE_SYMBOL_THREAD_LOCAL ||
           symbol->kind == CARVE_SYMBOL_IMPORTED_VARIABLE;
}

/* Where the executable or library that holds the program was loaded. */
uintptr_t carve_image_base(void);

#endif
