/* Interceptors for mappings. */
#ifndef CARVE_MAPPINGS_H
#define CARVE_MAPPINGS_H

/* Ends those that the call has made. */
void carve_mappings_reset(void);

#endif
