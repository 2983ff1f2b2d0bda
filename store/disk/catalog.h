/* A catalog in SQLite: the home's copy of the stored one, or a private one for drafts and merges.
 * One thread at a time. Failure is sticky, as in base/sql.h.
 *
 * Reads see the home's copy as it was at the last catalog_refresh() or transaction, so a long run
 * is not disturbed by other processes' commits. */
#pragma once

#include "store/disk/band.h"
#include "store/disk/segment.h"

struct catalog;

/* What is kept beside the entries. */
struct catalog_state {
    struct log log;    /* The segments that the entries came from. */
    uint32_t sequence; /* The highest of any commit that we know. */
    uint64_t changes;  /* Rises with every change that bears on drafts with no tenant. */
    uint64_t removals; /* Rises when an entry that a writer might reuse goes. */
    bool unsaved;      /* Some entries have SEQUENCE_UNSAVED. */
    bool synced;       /* It has been compared with the partners' at least once. */
};

/* With no path, the catalog is private and empty. */
MUST_CHECK enum status catalog_open(const struct env *env, const char *path, struct catalog **out);
void catalog_close(struct catalog *catalog);
MUST_CHECK enum status catalog_status(struct catalog *catalog);
MUST_CHECK enum status catalog_refresh(struct catalog *catalog);

/* Changes to the home's copy go between these two. catalog_end() stores the state too. */
void catalog_begin(struct catalog *catalog);
MUST_CHECK enum status catalog_end(struct catalog *catalog, enum status so_far);
/* Change it only inside a transaction. */
struct catalog_state *catalog_state(struct catalog *catalog);

/* False for a removed entry too. `out` borrows until the next call. */
bool catalog_get(struct catalog *catalog, uint8_t kind, struct bytes key, struct entry *out);
/* Not a tenant's, nor the log's. */
bool catalog_find_stripe(struct catalog *catalog, const struct stripe_id *id, struct stripe *out);
bool catalog_is_released(struct catalog *catalog, const struct stripe_id *stripe);
/* Is it part of a tenant's open chain? */
bool catalog_is_chained(struct catalog *catalog, const struct stripe_id *stripe);
/* Replaces any entry with that key. A removal stays as a mark until catalog_purge(). */
void catalog_put(struct catalog *catalog, const struct entry *entry);
/* The same, except that an unsaved entry stays. */
void catalog_apply(struct catalog *catalog, const struct entry *entry);

/* In the order of their keys. A visitor may get, but not change this catalog or visit it again. */
MUST_CHECK enum status catalog_each(struct catalog *catalog, uint8_t kind, entry_visitor *visit,
                                    void *context);
/* Every entry and removal with this sequence or a later one. */
MUST_CHECK enum status catalog_each_since(struct catalog *catalog, int64_t sequence,
                                          entry_visitor *visit, void *context);

/* The stripes of either kind, as the last transaction left them. The visitor may get. */
MUST_CHECK enum status catalog_each_band(struct catalog *catalog, band_visitor *visit,
                                         void *context);

/* Reads every entry. A damaged one may hide from the calls above, so this comes before any step
 * that acts on what is absent. */
MUST_CHECK enum status catalog_verify(struct catalog *catalog);
/* Drops the marks of removals. */
void catalog_purge(struct catalog *catalog);
/* Drops all but the unsaved entries. */
void catalog_clear(struct catalog *catalog);
/* Gives the unsaved entries their sequence. */
void catalog_stamp(struct catalog *catalog, uint32_t sequence);

/* The stored bytes of the root that goes with the log. False if none is kept. */
bool catalog_root(struct catalog *catalog, struct buffer *out);
void catalog_set_root(struct catalog *catalog, struct bytes root);
