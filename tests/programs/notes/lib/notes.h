/* Lines of notes, and a printer for them. */
#include <stddef.h>

#define NOTES_FLAG_TRIM (1 << 0)
#define NOTES_FLAG_UPPER (1 << 1)

struct notes {
    char *text;
    size_t size;
};
struct printer {
    char *line;
    int is_open;
};

int notes_load(struct notes *notes, const char *data, size_t size, unsigned flags);
/* The caller frees it. */
char *notes_title(const struct notes *notes);
void notes_show(const struct notes *notes);
int notes_count(const struct notes *notes);
void notes_delete(struct notes *notes);

int printer_init(struct printer *printer);
/* Takes the notes over, even if it fails. */
int printer_print(struct printer *printer, struct notes *notes);
int printer_close(struct printer *printer);
void printer_delete(struct printer *printer);
