/* A file being restored. Its parts may be written by any worker, in any order; whoever lets go of
 * the last one finishes it. Unless it is new and has one part, it gets its name only when it is
 * whole, so a failure leaves what was there before. */
#pragma once

#include "src/snapshot/site.h"

struct outfile {
    struct shared *folder;
    const char *path; /* In the snapshot, for messages. */
    const char *name;
    struct bytes encoded; /* Its node. */
    uint64_t size;
    int64_t modified_seconds;
    bool direct;       /* It is created under its own name. */
    bool skips_zeros;  /* Runs of zeros are left as holes. */
    bool keep_damaged; /* If parts are lost, the rest is kept, as NAME.damaged. */

    atomic_uint holds;
    _Atomic(struct failure *) trouble; /* The first; NULL if none. */
    atomic_bool lacks_content;
    struct outfile *next; /* For its owner's lists. */
};

/* The caller has the first hold. A direct file has no other: its one part is written with that. */
struct outfile *outfile_new(const struct site *site, struct shared *folder, const struct node *node,
                            const char *path);
void outfile_free(struct outfile *file);
/* What it takes of memory. */
size_t outfile_weight(const struct outfile *file);

/* Both use up one hold, and return true if that was the last, so that the file is finished.
 * With no data, outfile_write() only lets go. */
bool outfile_write(struct outfile *file, struct site *site, unsigned worker, uint64_t offset,
                   struct bytes data);
/* A part cannot be had, for `why` and this thread's explanation. */
bool outfile_lose(struct outfile *file, struct site *site, unsigned worker, enum status why);
