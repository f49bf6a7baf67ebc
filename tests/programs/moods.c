/* Reads one line, and fails in the way that its first word names. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void die(const char *why)
{
    fprintf(stderr, "%s\n", why);
    abort();
}

static void copy(const char *text)
{
    char *room = malloc(8);
#ifdef FIXED
    snprintf(room, 8, "%s", text);
#else
    strcpy(room, text);
#endif
    puts(room);
    free(room);
}

/* Nothing reads the array, so an optimizer drops the store unless a probe has seen its address. */
static void scribble(size_t where)
{
    char unread[8];
    unread[where] = 1;
}

static int react(const char *line)
{
#ifdef LARGE
    static volatile char history[1 << 20];
    history[sizeof history / 2]++;
#endif
    if (strncmp(line, "copy ", 5) == 0)
        copy(line + 5);
    if (strncmp(line, "angry", 5) == 0)
        die("angry");
    if (strncmp(line, "sad", 3) == 0)
        die("sad");
    if (strncmp(line, "scribble", 8) == 0)
        scribble(strlen(line));
    if (strncmp(line, "stuck", 5) == 0)
        for (volatile int spin = 1; spin;)
            continue;
    while (strncmp(line, "greedy", 6) == 0) {
        char *volatile block = malloc(16 << 20);
        memset(block, 1, 16 << 20);
    }
    if (strncmp(line, "secret", 6) == 0)
        die("main keeps this away");
    return (int)strlen(line);
}

int main(void)
{
    char line[200];
    if (!fgets(line, sizeof line, stdin))
        return 1;
    line[strcspn(line, "\n")] = 0;
#ifdef NEEDED
    if (access(NEEDED, F_OK))
        die("the environment is broken");
#endif
    if (strncmp(line, "secret", 6) != 0)
        printf("%d\n", react(line));
    return 0;
}
