/* Hands the lines of a file to `take`, in the way that its first argument names. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

struct queue {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    char *line;
};

static __thread int bias;
static __thread const int *own_bias;
static pthread_key_t key;
static pthread_t taker;
static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static volatile int spins, is_done;

static void nothing(void *unused) {}

static int take(const char *line) {
    char text[12];
    int *limit = pthread_getspecific(key), result;
    if (bias != 7 || own_bias != &bias || *limit != 11 || !pthread_equal(taker, pthread_self()))
        return -1;
    pthread_cleanup_push(nothing, NULL);
    size_t size = strcspn(line, "\n");
    if (memcmp(line, "WIDE", 4) && size > (size_t)*limit)
        size = (size_t)*limit;
    memcpy(text, line, size);
    result = (int)fwrite(text, size, 1, stdout);
    pthread_cleanup_pop(0);
    return result;
}

static int take_when_free(const char *line) {
    pthread_mutex_lock(&held);
    int first = line[0];
    pthread_mutex_unlock(&held);
    return first;
}

static void settle_in(void) {
    int *limit = malloc(sizeof *limit);
    *limit = 11;
    pthread_setspecific(key, limit);
    bias = 7;
    own_bias = &bias;
    taker = pthread_self();
}

static void *serve_queue(void *shared) {
    struct queue *queue = shared;
    settle_in();
    pthread_mutex_lock(&queue->lock);
    for (;;) {
        while (!queue->line)
            pthread_cond_wait(&queue->changed, &queue->lock);
        take(queue->line);
        queue->line = NULL;
        pthread_cond_broadcast(&queue->changed);
    }
}

static void *wait_for_lock(void *line) {
    take_when_free(line);
    return NULL;
}

static void *spin(void *unused) {
    while (!is_done)
        if (++spins % 3)
            usleep(spins % 7);
    return NULL;
}

int main(int argc, char **argv) {
    char line[64] = "";
    FILE *in = fopen(argv[2], "r");
    pthread_t thread;
    struct queue queue = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
    if (!in || pthread_key_create(&key, free))
        return 2;
    switch (argv[1][0]) {
    case 'p': /* a pool, which is still waiting when the program ends */
        if (pthread_create(&thread, NULL, serve_queue, &queue))
            return 3;
        pthread_mutex_lock(&queue.lock);
        while (fgets(line, sizeof line, in)) {
            queue.line = line;
            pthread_cond_broadcast(&queue.changed);
            while (queue.line)
                pthread_cond_wait(&queue.changed, &queue.lock);
        }
        exit(0);
    case 'l': /* a call that begins while another thread holds its lock */
        fgets(line, sizeof line, in);
        pthread_mutex_lock(&held);
        pthread_create(&thread, NULL, wait_for_lock, line);
        while (held.__data.__lock != 2)
            usleep(1000);
        pthread_mutex_unlock(&held);
        return pthread_join(thread, NULL);
    case 'r': /* a thread whose counts differ in each run */
        if (pthread_create(&thread, NULL, spin, NULL))
            return 3;
        usleep(getppid() ? 200 + (unsigned)((size_t)&thread >> 4) % 500 : 0);
        is_done = 1;
        return pthread_join(thread, NULL);
    case 'c': /* a child for each line */
        while (fgets(line, sizeof line, in)) {
            pid_t child = fork();
            if (child < 0)
                return 3;
            if (!child) {
                settle_in();
                _exit(take(line) < 0);
            }
            wait(NULL);
        }
        return 0;
    default: /* a daemon */
        if (daemon(1, 1))
            return 3;
        settle_in();
        while (fgets(line, sizeof line, in))
            take(line);
        pause();
    }
}
