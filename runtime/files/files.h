/* The unit's files and descriptors. They are real ones, in a throwaway folder or in memory, under their recorded
 * numbers. The engine's own descriptors are kept out of the program's range. */
#ifndef CARVE_FILES_H
#define CARVE_FILES_H

#include <sys/types.h>

#include "base/wire.h"

struct carve_file;

/* `inputs` holds the system input's files, which a context does not repeat. */
void carve_files_load(struct carve_bytes *resources, struct carve_bytes inputs);
/* Occupies the program's range until the first input, so that what the engine opens meanwhile lies above it. */
void carve_files_reserve_numbers(void);
/* Returns the folder's path, which is empty for a unit that needs none. */
const char *carve_files_arm(bool needs_folder);
struct carve_file *carve_files_fuzz(const char *name);
void carve_files_replace_rest(struct carve_file *file, size_t offset, const uint8_t *data, size_t size);
/* Before the first input. Returns where standard output can then be read. */
int carve_files_pipe_output(size_t room);
/* Changes the working folder to the program's, and back to the engine's. */
void carve_files_enter(void);
void carve_files_leave(void);
/* For an engine that is given only absolute paths, and so need not have its own folder back after each call. */
void carve_files_stay_in_folder(void);
/* The program is changing its working folder. */
void carve_files_note_move(void);
void carve_files_reset(void);

/* The call has closed a descriptor, has replaced or changed any, or has changed the folder. */
void carve_files_note_close(int fd);
void carve_files_note_descriptor_change(void);
void carve_files_note_folder_change(void);

bool carve_files_can_write(void);
bool carve_files_folder_has_changed(void);
bool carve_files_was_carved(int fd);
bool carve_files_is_terminal(int fd);
bool carve_files_has_moved(int fd, off_t read_ahead);

#endif
