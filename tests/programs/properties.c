/* Functions whose results a check can judge. The input is a number and a line. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct tally {
    int spaces;
    struct {
        double share;
    };
    short firsts[2];
};

/* Wrong: two spaces count as a word. */
int words_in(const char *line)
{
    int count = *line != 0;
    for (; *line; line++)
        count += *line == ' ';
    return count;
}

char *backwards(char *out, const char *text)
{
    size_t size = strlen(text);
    for (size_t i = 0; i < size; i++)
        out[i] = text[size - 1 - i];
    out[size] = 0;
    return out;
}

struct tally *tally_of(const char *text)
{
    struct tally *tally = calloc(1, sizeof *tally);
    for (const char *c = text; *c; c++)
        tally->spaces += *c == ' ';
    tally->share = tally->spaces / 2.0;
    tally->firsts[1] = (unsigned char)text[0];
    printf("<%s>", text);
    return tally;
}

int doubled(int percent)
{
    return percent * 2;
}

int main(void)
{
    char line[200], out[200] = "untouched";
    int percent;
    if (scanf("%d %199[^\n]", &percent, line) != 2 || percent < 0 || percent > 100)
        return 1;
    printf("%d %s\n", words_in(line), backwards(out, line));
    free(tally_of(line));
    return printf("%d\n", doubled(percent)) < 0;
}
