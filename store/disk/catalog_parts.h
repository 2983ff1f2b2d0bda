/* The inside of a catalog, shared by the code for its entries and the code for its bands. */
#pragma once

#include "base/sql.h"
#include "store/disk/catalog.h"

struct catalog {
    struct sql *sql;
    struct catalog_state state;
    struct failure damage;
    struct inventory changed; /* Stripes whose bands are to be gathered again. */
    /* Of a private catalog: two bits, chosen by its hash, for each key ever stored. Most searches
     * there are for new chunks, and this answers them without SQLite. */
    uint8_t *sieve;
    uint64_t puts;
    size_t recent_rows; /* At most this many wait to be moved to the main table. */
    struct buffer key, body, found_key, found_body;
};

/* The checksum that a row carries. */
int64_t catalog_sum(struct bytes key, struct bytes body, int64_t sequence);
/* The entries with keys from `first` to `last`, each of which starts with the kind. */
MUST_CHECK enum status catalog_each_between(struct catalog *catalog, struct bytes first,
                                            struct bytes last, entry_visitor *visit, void *context);

/* These take an entry of any kind. */
void catalog_note_change(struct catalog *catalog, const struct entry *entry);
/* An entry whose key is damaged only looks absent. For a stripe, its band tells. */
void catalog_check_absence(struct catalog *catalog, struct entry absent);

void catalog_note_all_changed(struct catalog *catalog);
/* Makes the bands of all that has changed anew, from the entries. */
MUST_CHECK enum status catalog_gather_bands(struct catalog *catalog);
