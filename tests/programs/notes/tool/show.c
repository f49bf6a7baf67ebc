#include "notes.h"

/* It never frees the title. */
int show(const char *data, size_t size, int is_loud)
{
    struct notes notes;
    struct printer printer;
    if (!size || !notes_load(&notes, data, size, is_loud ? NOTES_FLAG_TRIM | NOTES_FLAG_UPPER : NOTES_FLAG_TRIM))
        return 1;
    notes_title(&notes);
    notes_show(&notes);
    if (data[size - 1] != '\n') {
        int count = notes_count(&notes);
        notes_delete(&notes);
        return count;
    }
    printer_init(&printer);
    printer_print(&printer, &notes);
    printer_close(&printer);
    printer_delete(&printer);
    return 0;
}
