#include "server/sender.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/format.h"
#include "recorder/journal.h"

/* In microseconds. A program may sleep while it starts, or look at its socket only now and then. */
#define PATIENCE_AT_FIRST 2000000
#define PATIENCE 25000
#define LONGEST_NAP 250000
/* A thread that does its rounds naps for ever. */
#define NAPS_PER_STEP 3
#define MOST_ENDPOINTS 32

static int channel;
static uint64_t last_step, nap_end;
static unsigned naps, steps;
static bool has_read, is_deaf;
static char endpoints[MOST_ENDPOINTS][CARVE_ENDPOINT_BYTES];
static size_t endpoint_count;

int carve_sender_begin(struct carve_bytes inputs, uint64_t now)
{
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair))
        carve_die("cannot make a socket pair: %s", strerror(errno));
    channel = pair[0];
    last_step = nap_end = now;
    endpoint_count = naps = steps = 0;
    has_read = is_deaf = false;
    carve_peer_begin(carve_named(inputs, CARVE_MESSAGES), (const char *)carve_named(inputs, CARVE_ENDPOINT).data,
                     carve_journal_progress());
    return pair[1];
}

void carve_sender_leave(void)
{
    close(channel);
}

size_t carve_sender_waits(struct pollfd waits[CARVE_MOST_SOCKETS + 1])
{
    waits[0] = (struct pollfd){channel, POLLIN, 0};
    return 1 + carve_peer_waits(waits + 1);
}

static void note_endpoint(const char *endpoint)
{
    if (endpoint[0] && endpoint_count < MOST_ENDPOINTS)
        carve_copy(endpoints[endpoint_count++], endpoint, CARVE_ENDPOINT_BYTES - 1);
}

bool carve_sender_listen(uint64_t now)
{
    struct carve_socket_event event;
    int far_end;
    long size = -1;
    for (size_t i = 0; i < CARVE_MOST_SOCKETS && channel >= 0 &&
                       (size = carve_socket_take(channel, &event, sizeof event, &far_end, MSG_DONTWAIT)) > 0;
         i++) {
        event.endpoint[sizeof event.endpoint - 1] = 0;
        if (event.inode) {
            note_endpoint(event.endpoint);
            carve_peer_hear(&event, far_end);
        } else if (event.nap_microseconds <= LONGEST_NAP && naps++ < NAPS_PER_STEP) {
            nap_end = carve_max(nap_end, now + event.nap_microseconds + event.nap_microseconds / 8 + 200);
        }
    }
    if (!size) {
        close(channel);
        channel = -1;
    }
    return carve_peer_drain();
}

bool carve_sender_act(uint64_t now)
{
    /* It may have slept only because its reply had filled the socket. */
    if (carve_sender_listen(now))
        return true;
    bool is_ahead = carve_peer_is_ahead();
    has_read |= steps && !is_ahead;
    is_deaf &= is_ahead;
    bool is_patient = now - carve_max(last_step, carve_min(nap_end, now)) < (has_read ? PATIENCE : PATIENCE_AT_FIRST);
    if (now < nap_end || (is_ahead && is_patient && !is_deaf))
        return true;
    is_deaf = is_ahead;
    if (!carve_peer_step())
        return carve_peer_has_more() && is_patient && !has_read;
    last_step = now;
    naps = 0;
    steps++;
    return true;
}

uint64_t carve_sender_last_step(void)
{
    return last_step;
}

void carve_sender_end(void)
{
    for (size_t i = 0; i < endpoint_count; i++) {
        carve_journal_begin(CARVE_RECORD_ENDPOINT);
        carve_journal_text(endpoints[i]);
        carve_journal_end();
    }
    carve_journal_begin(CARVE_RECORD_SENT);
    carve_journal_text(carve_peer_endpoint());
    carve_journal_word(is_deaf && !has_read ? 0 : carve_journal_progress()->next);
    carve_journal_end();
    carve_peer_close();
    if (channel >= 0)
        close(channel);
}
