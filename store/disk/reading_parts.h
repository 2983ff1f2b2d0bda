/* The inside of a reading, shared by the code that fetches its pages and the code that
 * uses them. */
#pragma once

#include "store/disk/reader.h"

/* Consecutive rows of one block. */
struct fetch {
    struct seat *seat;
    unsigned position;
    uint32_t first_row, end_row;
    bool pending, dropped_out;
    struct shared *data;
    bool sound[ROWS_MAX];
};

struct reading {
    struct circle *circle;
    struct stripe stripe;
    struct stripe_keys keys;
    uint32_t offset, size, first_row, end_row;
    struct fetch *fetches;
    size_t count;
    int64_t resurveyed_us;
    bool over;
    struct failure failure;
    struct reading *next;
};

/* The data positions whose pages in this row hold some of the bytes wanted. */
uint32_t reading_wanted(const struct reading *reading, uint32_t row);
/* The row's page in a fetch that covers it and has arrived. */
const uint8_t *reading_page(const struct reading *reading, const struct fetch *fetch, uint32_t row);
