#include "mutator/messages.h"

#include "base/format.h"
#include "base/random.h"

#define MARK_BYTES (sizeof CARVE_END_OF_MESSAGE - 1)
/* Each takes the program a round of its loop. */
#define MOST_MESSAGES 48
#define LONGEST_MOVED 65536

/* Message `n` lies from `bounds[n]` to `bounds[n + 1]`, with its mark. Returns how many there are. */
static size_t find_bounds(const struct carve_entry *entry, size_t bounds[MOST_MESSAGES + 1])
{
    size_t count = bounds[0] = 0;
    for (size_t at = 0; at + MARK_BYTES <= entry->size && count < MOST_MESSAGES; at++)
        if (entry->data[at] == CARVE_END_OF_MESSAGE[0] &&
            !carve_differs(entry->data + at, CARVE_END_OF_MESSAGE, MARK_BYTES))
            bounds[++count] = at + MARK_BYTES;
    return count;
}

bool carve_has_messages(const struct carve_entry *entry)
{
    size_t bounds[MOST_MESSAGES + 1];
    return find_bounds(entry, bounds);
}

static struct carve_span any_message(const struct carve_entry *entry)
{
    size_t bounds[MOST_MESSAGES + 1], count = find_bounds(entry, bounds),
                                      chosen = count ? carve_random_below(count) : 0;
    return (struct carve_span){bounds[chosen], bounds[chosen + !!count]};
}

static bool insert(struct carve_entry *entry, const uint8_t *message, size_t size)
{
    size_t bounds[MOST_MESSAGES + 1], count = find_bounds(entry, bounds), at = bounds[carve_random_below(count + 1)];
    if (count == MOST_MESSAGES || !size)
        return false;
    carve_entry_replace(entry, (struct carve_span){at, at}, message, size);
    return true;
}

bool carve_edit_messages(struct carve_entry *entry, const struct carve_entry *other)
{
    static uint8_t copy[LONGEST_MOVED];
    enum { DROP, SPLIT, MOVE, REPEAT, BORROW, WAYS = BORROW + 3 };
    size_t way = carve_random_below(WAYS);
    const struct carve_entry *from = way >= BORROW ? other : entry;
    struct carve_span message = any_message(from);
    size_t size = message.end - message.start;
    if (!size || size > sizeof copy)
        return false;
    if (way == SPLIT) {
        size_t at = message.start + carve_random_below(carve_max(size, MARK_BYTES) - MARK_BYTES + 1);
        carve_entry_replace(entry, (struct carve_span){at, at}, CARVE_END_OF_MESSAGE, MARK_BYTES);
        return true;
    }
    carve_copy(copy, from->data + message.start, size);
    if (way == DROP || way == MOVE)
        carve_entry_replace(entry, message, "", 0);
    return way == DROP || insert(entry, copy, size);
}
