#include "recorder/job.h"

static struct carve_job job;
const struct carve_job *const carve_job = &job;

void carve_job_set_folder(const char *folder)
{
    job.folder = folder;
}

void carve_job_set_flags(uint64_t flags)
{
    job.flags = flags;
}

void carve_job_read_inputs(struct carve_bytes *wire)
{
    job.inputs = *wire;
    for (size_t left = 2 * carve_length(wire); left--;)
        carve_string(wire);
    job.terminal = carve_text(wire);
}

void carve_job_read_carving(struct carve_bytes *wire)
{
    job.failing_call = carve_word(wire);
    job.max_bytes = carve_word(wire);
    job.max_objects = carve_word(wire);
    job.max_edges = carve_word(wire);
    job.starts = (const uint32_t *)carve_string(wire).data;
    job.references = (const uint32_t *)carve_string(wire).data;
}
