/* What a harness uses. The runtime behind it builds the carved context once, resets it after each input, and keeps
 * the program's own code inside a sandbox. */
#ifndef CARVE_H
#define CARVE_H

#include <setjmp.h>
#include <stddef.h>
#include <stdint.h>

#define CARVE_PUBLIC __attribute__((visibility("default")))

/* The part of the engine's input that no slot has taken yet. */
struct carve_input {
    const uint8_t *data;
    size_t size;
    int used_up;
};

/* A slot's value: the bytes of a string without its terminator, or of a little-endian number. */
struct carve_value {
    const uint8_t *data;
    size_t size;
};

/* The context and its slots, compiled in from unit.bin. */
extern const uint8_t carve_unit[], carve_unit_end[];

typedef void (*carve_any_function)(void);

/* Builds the context. Returns the carved function, which may be a static one. */
carve_any_function carve_init(const uint8_t *unit, const uint8_t *end);

struct carve_input carve_begin(const uint8_t *data, size_t size);
/* Takes the bytes of one slot from the input. Take the slots in their order. */
struct carve_value carve_take(struct carve_input *in, unsigned slot);
/* Makes the value a valid one for the slot. A slot that is not set keeps its recorded value. */
void carve_set(unsigned slot, struct carve_value value);
/* Resets the context. Always returns 0. */
int carve_end(void);

/* Writes the slots into the context and runs `call`. exit(), a longjmp to an outer frame and an exception end up
 * after it. */
#define CARVE_CALL(call)                                                                                               \
    do {                                                                                                               \
        CARVE_CATCH_ALL;                                                                                               \
        if (!_setjmp(carve_escape)) {                                                                                  \
            carve_start();                                                                                             \
            call;                                                                                                      \
        }                                                                                                              \
        carve_stop();                                                                                                  \
    } while (0)

/* An argument of the carved call. Use it inside CARVE_CALL: setting a slot can move what it points to. */
#define CARVE_ARG(index, type) (*(type *)carve_argument(index))
#define CARVE_RESULT(type) (*(type *)carve_result())
/* Calls the function with all its arguments, whatever their types. */
void carve_invoke(void);

/* After the call: the slot's value before it, whether the call returned, and its result. */
CARVE_PUBLIC struct carve_value carve_get(unsigned slot);
CARVE_PUBLIC int carve_returned(void);
CARVE_PUBLIC void *carve_result(void);

/* A failed `assert` in a harness is a failed check. It ends the input, as if the call had not returned. */
#define __assert_fail carve_check_failed /* NOLINT(bugprone-reserved-identifier) */
__attribute__((noreturn)) void carve_check_failed(const char *condition, const char *file, unsigned line,
                                                  const char *function);
/* `check` then runs after each call that returns. */
void carve_add_check(void (*check)(void));
/* What the call has written to standard output, up to 1 MB and with a NUL behind it. Before the first input, ask for
 * that. */
CARVE_PUBLIC void carve_keep_output(void);
CARVE_PUBLIC struct carve_value carve_output(void);
/* Gives the slots the values of an entry, for carve_get, and calls nothing. */
CARVE_PUBLIC void carve_unpack(const uint8_t *data, size_t size);

/* The C side of a codec: changes a value in place until the codec can write it, and returns its new size, which must
 * not be larger. It must leave alone a value that it has already changed. */
struct carve_fitter {
    const char *codec;
    size_t (*fit)(uint8_t *value, size_t size);
};
#define CARVE_CODEC(name, function)                                                                                    \
    static const struct carve_fitter carve_fitter_##function                                                           \
        __attribute__((used, section("carve_fitters"))) = {name, function}

/* For the macros above. */
#ifdef __GCC_HAVE_DWARF2_CFI_ASM
/* C has no `catch`, but a frame can name the function that the unwinder asks about it. */
#define CARVE_CATCH_ALL __asm__ volatile(".cfi_personality 0x1b, carve_personality")
#else
#define CARVE_CATCH_ALL (void)0
#endif
extern jmp_buf carve_escape;
void carve_start(void);
void carve_stop(void);
CARVE_PUBLIC void *carve_argument(unsigned index);

CARVE_PUBLIC int LLVMFuzzerInitialize(int *argc, char ***argv);
CARVE_PUBLIC int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif
