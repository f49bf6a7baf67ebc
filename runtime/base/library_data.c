#include "base/library_data.h"

#include <stdio.h>
#include <string.h>

/* libstdc++, libc++ and libc++abi. */
#define MAX_LIBRARIES 3
/* Among the changes, zero stands for a word that has none, and this for one that has become zero. */
#define CLEARED 0xc1ea4edc1ea4edc1u

static struct carve_library_data libraries[MAX_LIBRARIES];
static size_t count, largest;

void carve_library_data_add(const char *name, uintptr_t start, uintptr_t end, uint64_t layout)
{
    start = carve_round_up(start, 8);
    size_t size = carve_round_up(end, 8) - start;
    if (count == MAX_LIBRARIES || !size)
        return;
    uintptr_t *words = (uintptr_t *)start;
    uintptr_t *at_start = carve_copy(carve_reserve(size), words, size);
    uintptr_t *programs = carve_copy(carve_reserve(size), words, size);
    libraries[count++] =
        (struct carve_library_data){name, words, at_start, programs, carve_reserve(size), size, layout};
    largest = carve_max(largest, size);
}

const struct carve_library_data *carve_library_data(size_t number)
{
    return number < count ? &libraries[number] : NULL;
}

const struct carve_library_data *carve_library_data_at(uintptr_t address)
{
    for (size_t i = 0; i < count; i++)
        if (address - (uintptr_t)libraries[i].words < libraries[i].size)
            return &libraries[i];
    return NULL;
}

const struct carve_library_data *carve_library_data_named(const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(libraries[i].name, name) == 0)
            return &libraries[i];
    return NULL;
}

const uint8_t *carve_library_data_changes(const struct carve_library_data *data)
{
    static uintptr_t *changes;
    changes = changes ? changes : carve_reserve(largest);
    for (size_t i = 0; i < data->size / sizeof *changes; i++) {
        uintptr_t word = data->words[i];
        bool is_stream = word == (uintptr_t)stdin || word == (uintptr_t)stdout || word == (uintptr_t)stderr;
        changes[i] = word == data->at_start[i] && !is_stream ? 0 : word ? word : CLEARED;
    }
    return (const uint8_t *)changes;
}

void carve_library_data_complete(const struct carve_library_data *data)
{
    for (size_t i = 0; i < data->size / sizeof *data->words; i++)
        data->words[i] = !data->words[i] ? data->at_start[i] : data->words[i] == CLEARED ? 0 : data->words[i];
}

void carve_library_data_enter(void)
{
    for (const struct carve_library_data *data = libraries; data < libraries + count; data++) {
        carve_copy(data->engines, data->words, data->size);
        carve_copy(data->words, data->programs, data->size);
    }
}

void carve_library_data_leave(bool keep)
{
    for (const struct carve_library_data *data = libraries; data < libraries + count; data++) {
        if (keep)
            carve_copy(data->programs, data->words, data->size);
        carve_copy(data->words, data->engines, data->size);
    }
}
