/* Content-defined chunking (FastCDC), so that an insertion changes only the chunks around it. */
#pragma once

#include "src/snapshot/frame.h"

enum {
    CHUNK_BYTES_MIN = 256 << 10,
    CHUNK_BYTES_MAX = FRAME_CONTENT_MAX,
};

struct chunker {
    uint64_t gear[256];
};

/* The table is the owner's secret, so that the sizes of chunks do not give away known files. */
void chunker_init(struct chunker *chunker, const struct disk *disk);
/* The length of the first chunk. `data` has CHUNK_BYTES_MAX bytes, or all that are left. */
size_t chunker_cut(const struct chunker *chunker, struct bytes data);

/* Zeroed means that nothing has been looked at. */
struct chunk_search {
    size_t at;
    uint64_t hash;
};

/* The same for data that grows from call to call. True once the first chunk ends at `search->at`,
 * which is otherwise the end of the data. */
bool chunker_search(const struct chunker *chunker, struct bytes data, struct chunk_search *search);
