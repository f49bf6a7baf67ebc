#include <stdio.h>

int show(const char *data, size_t size, int is_loud);

int main(int argc, char **argv)
{
    char data[256];
    size_t size = fread(data, 1, sizeof data, stdin);
    if (size && data[0] == '!')
        *(volatile char *)argv[argc] = 0;
    return show(data, size, data[0] == '*');
}
