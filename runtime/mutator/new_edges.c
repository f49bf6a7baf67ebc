#include "mutator/new_edges.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/symbols.h"

/* A caller may refuse what the unit does, and then the lift fails. So an edge is told again with an accepted entry. */
enum state { UNKNOWN, TOLD_OF_REFUSED, TOLD_OF_ACCEPTED, KNOWN };

static uint8_t *states;
static uint32_t *edges;
static int file;
static size_t written;

void carve_new_edges_exclude(struct carve_bytes known)
{
    for (size_t edge = 0; edge < carve_edge_count; edge++)
        states[edge] = edge < known.size && known.data[edge] ? KNOWN : states[edge];
}

void carve_new_edges_load(struct carve_bytes *wire, const char *path)
{
    states = carve_reserve(carve_edge_count);
    edges = carve_reserve(carve_edge_count * sizeof *edges);
    carve_new_edges_exclude(carve_string(wire));
    if ((file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644)) < 0)
        carve_die("cannot write %s: %s", path, strerror(errno));
    file = carve_own_fd(file);
}

static void write_string(const void *data, uint64_t size)
{
    const uint64_t padding = 0;
    carve_write_at(file, &size, sizeof size, written);
    carve_write_at(file, data, size, written + sizeof size);
    carve_write_at(file, &padding, 8 - size % 8, written + sizeof size + size);
    written += sizeof size + carve_round_up(size + 1, 8);
}

bool carve_new_edges_note(const uint8_t *data, size_t size, struct carve_blocks taken, bool accepted)
{
    uint8_t told = accepted ? TOLD_OF_ACCEPTED : TOLD_OF_REFUSED;
    size_t count = 0;
    bool is_first = false;
    for (const struct carve_block *block = taken.items; block < taken.end; block++)
        for (size_t i = 0, edge = block->first; i < CARVE_BLOCK_EDGES; i++, edge++)
            if (block->counts[i] && states[edge] != KNOWN) {
                edges[count++] = (uint32_t)edge;
                is_first |= states[edge] < told;
                states[edge] = states[edge] < told ? told : states[edge];
            }
    if (is_first) {
        write_string(data, size);
        write_string(edges, count * sizeof *edges);
    }
    return is_first;
}
