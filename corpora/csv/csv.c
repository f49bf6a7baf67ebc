/* Prints the lines of its input as one row of CSV. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Returns a block from malloc. The planted fault: a field that starts with a quote needs quotes too. */
char *quote(const char *field)
{
    if (!strpbrk(field, ",\r\n"))
        return strdup(field);
    char *quoted = malloc(2 * strlen(field) + 3), *end = quoted;
    if (!quoted)
        return NULL;
    for (*end++ = '"'; *field; *end++ = *field++)
        if (*field == '"')
            *end++ = '"';
    strcpy(end, "\"");
    return quoted;
}

int main(void)
{
    char line[256];
    for (const char *comma = ""; fgets(line, sizeof line, stdin); comma = ",") {
        line[strcspn(line, "\n")] = 0;
        char *quoted = quote(line);
        if (!quoted)
            return 1;
        printf("%s%s", comma, quoted);
        free(quoted);
    }
    return puts("") < 0;
}
