/* The inside of a catalog, shared by the code for its entries, its bands and its private form. */
#pragma once

#include "base/sql.h"
#include "store/disk/catalog.h"
#include "store/disk/rows.h"

struct catalog {
    struct sql *sql;
    struct catalog_state state;
    struct failure damage;
    struct inventory changed; /* Stripes whose bands are to be gathered again. */
    bool is_private;
    bool is_blank;      /* Its tables have no entry and no band, as all through a first backup. */
    struct rows recent; /* Of a private catalog: rows that are newer than any in its table. */
    /* Two bits, chosen by its hash, for each key in a private catalog's table. Most searches are
     * for new chunks, and this answers them without SQLite. */
    uint8_t *sieve;
    struct buffer key, body, found_key, found_body;
};

/* The checksum that a row carries. */
int64_t catalog_sum(struct bytes key, struct bytes body, int64_t sequence);
/* The entries with keys from `first` to `last`, each of which starts with the kind. */
MUST_CHECK enum status catalog_each_between(struct catalog *catalog, struct bytes first,
                                            struct bytes last, entry_visitor *visit, void *context);

/* The database, with every row in its table. */
struct sql *catalog_table(struct catalog *catalog);
bool catalog_table_may_have(const struct catalog *catalog, struct bytes key);
void catalog_table_will_have(struct catalog *catalog, struct bytes key);
/* Puts it in the table, in place of any with its key. */
void catalog_write_row(struct catalog *catalog, const struct row *row);
/* Adds to a private catalog's recent rows. */
void catalog_keep_row(struct catalog *catalog, const struct row *row);

/* These take an entry of any kind. */
void catalog_note_change(struct catalog *catalog, const struct entry *entry);
/* An entry whose key is damaged only looks absent. For a stripe, its band tells. */
void catalog_check_absence(struct catalog *catalog, struct entry absent);

void catalog_note_all_changed(struct catalog *catalog);
/* Makes the bands of all that has changed anew, from the entries. */
MUST_CHECK enum status catalog_gather_bands(struct catalog *catalog);
