/* Writes into the journal what the lower layers tell of a run. */
#ifndef CARVE_OBSERVER_H
#define CARVE_OBSERVER_H

/* Once the journal is mapped. */
void carve_observer_install(void);
/* After a unit's call: it has read this descriptor, which no interceptor sees of a FILE. */
void carve_observer_note_stream_read(int fd);

#endif
