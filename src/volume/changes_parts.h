/* The inside of a change bitmap, for the code that keeps its rules and the code that stores it. */
#pragma once

#include "src/volume/changes.h"

/* How far ahead the heading allows for our own writes to move the image's stamp. */
#define LEASE_MS (30 * SECOND_MS)

enum {
    PAGE_BYTES = 4096,
    REGIONS_MAX = 4096,
};

/* In the order in which they follow the heading. Two have what is absent: one that is kept up to
 * date and so may be ahead of the image after a power cut, and one that never is. */
enum part {
    PART_ACTIVE,
    PART_MARKED,
    PART_ABSENT,
    PART_ABSENT_DURABLY,
    PART_COUNT,
};

struct heading {
    uint64_t boot;    /* Stands for the run of the kernel that wrote it; 0 once it is sealed. */
    int64_t stamp_ns; /* 0 while the image is being written. */
    int64_t lease_ms;
    struct log_mark placed;
};

struct changes {
    const struct env *env;
    struct geometry geometry;
    int fd, hashes_fd;
    struct heading heading;
    bool was_sealed;
    struct bitset parts[PART_COUNT];
    uint32_t region_blocks;
    uint8_t region_life[REGIONS_MAX];
    struct bitset to_clear, to_gain; /* By the tidying that is under way. */
};

/* None of these syncs. The first writes the words that have these members. */
MUST_CHECK enum status changes_store(const struct changes *changes, enum part part,
                                     struct range members);
MUST_CHECK enum status changes_store_whole(const struct changes *changes, enum part part);
MUST_CHECK enum status changes_store_heading(const struct changes *changes);
