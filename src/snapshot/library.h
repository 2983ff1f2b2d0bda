/* Fetches chunks by their id, keeping the last few frames. One thread at a time.
 * A chunk that cannot be had is ST_LOST or ST_NO_QUORUM; never wrong bytes. */
#pragma once

#include "src/snapshot/frame.h"

struct library;

struct library *library_new(struct disk *disk);
void library_free(struct library *library);
struct disk *library_disk(const struct library *library);
/* From now on, folders too are fetched from the partners, as on a machine with only the kit. */
void library_bypass_cache(struct library *library);
/* Has it lacked a chunk that partners who are away may have (invariant 8)? */
bool library_awaits_partners(const struct library *library);
/* Drops the frames that are at hand or on their way. */
void library_forget(struct library *library);

/* `out` borrows until the next call. */
MUST_CHECK enum status library_chunk(struct library *library, const struct digest *id,
                                     struct bytes *out);
MUST_CHECK enum status library_chunk_at(struct library *library, const struct digest *id,
                                        const struct location *location, struct bytes *out);
/* Says that the chunk will be wanted soon. False if too many such are waiting already. */
bool library_prefetch(struct library *library, const struct location *location);
/* Says that it will not be, after all. */
void library_cancel(struct library *library, const struct location *location);

/* Does this status concern only the thing that was being read, so that the rest is worth trying? */
bool is_unreadable(enum status status);
