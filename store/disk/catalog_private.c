/* A private catalog keeps its rows in memory while they fit, and moves them to its table in the
 * order of their keys. Keys are hashes: in any other order, each would cost a read and a write. */
#include "store/disk/catalog_parts.h"

#include "base/crypto.h"
#include "base/memory.h"

#define RECENT_BYTES_MAX (8 * MIB)
#define SIEVE_BYTES (2 * MIB)

/* The key's byte of the sieve, and in `bits` its one or two bits. */
static uint8_t *sieve_at(const struct catalog *catalog, struct bytes key, uint8_t *bits)
{
    uint64_t hash = checksum_of(key, 0);

    *bits = (uint8_t)(1U << hash % 8 | 1U << hash / 8 % 8);
    return &catalog->sieve[hash / 64 % SIEVE_BYTES];
}

bool catalog_table_may_have(const struct catalog *catalog, struct bytes key)
{
    if (catalog->is_blank || !catalog->sieve)
        return !catalog->is_blank;

    uint8_t bits;
    const uint8_t *byte = sieve_at(catalog, key, &bits);

    return (*byte & bits) == bits;
}

void catalog_table_will_have(struct catalog *catalog, struct bytes key)
{
    if (catalog->is_private) {
        uint8_t bits;

        if (!catalog->sieve)
            catalog->sieve = memory_zeroed(SIEVE_BYTES, 1);

        uint8_t *byte = sieve_at(catalog, key, &bits);

        *byte |= bits;
    }
    catalog->is_blank = false;
}

void catalog_write_row(struct catalog *catalog, const struct row *row)
{
    catalog_table_will_have(catalog, row->key);
    sql_insert(catalog->sql, "REPLACE INTO entry", "bbii", row->key, row->body, row->sequence,
               catalog_sum(row->key, row->body, row->sequence));
}

struct sql *catalog_table(struct catalog *catalog)
{
    if (!catalog->recent.count)
        return catalog->sql;

    struct row_walk walk = rows_walk(&catalog->recent, NULL, NULL);

    for (struct row row; row_walk_next(&walk, &row);)
        catalog_write_row(catalog, &row);
    row_walk_free(&walk);
    if (!sql_has_failed(catalog->sql))
        rows_free(&catalog->recent);
    return catalog->sql;
}

void catalog_keep_row(struct catalog *catalog, const struct row *row)
{
    if (sql_has_failed(catalog->sql))
        return;
    rows_put(&catalog->recent, row);
    if (catalog->recent.heap.size >= RECENT_BYTES_MAX)
        catalog_table(catalog);
}
