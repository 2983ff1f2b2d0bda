/* The catalog's table of bands: a row for each swath, which follows from the entries in it. */
#include "store/disk/catalog_parts.h"

#include "base/memory.h"

#include <stdlib.h>

static bool is_stripe(uint8_t kind)
{
    return kind == KIND_STRIPE || kind == KIND_TENANT_STRIPE;
}

static enum status visit_bands(struct sql_rows *rows, band_visitor *visit, void *context)
{
    enum status st = ST_OK;

    while (st == ST_OK && sql_next(rows)) {
        struct cursor in = cursor_over(sql_bytes(rows, 1));

        if (sql_int(rows, 2) != catalog_sum(sql_bytes(rows, 0), in.rest, 0))
            st = fail(ST_CACHE, "the cached catalog has a damaged band");
        while (st == ST_OK && visit && cursor_more(&in)) {
            struct band band = band_read(&in);

            st = visit(context, &band);
        }
    }
    sql_done(rows);
    return st;
}

static enum status deny_listing(void *context, const struct band *band)
{
    const struct entry *absent = context;
    struct cursor key = cursor_over(absent->key);

    if (band->kind == absent->kind && swath_has(&band->stripes, stripe_id_read(&key).number))
        return fail(ST_CACHE, "the cached catalog has lost a stripe");
    return ST_OK;
}

void catalog_check_absence(struct catalog *catalog, struct entry absent)
{
    struct cursor key = cursor_over(absent.key);
    struct block_address address = {.stripe = stripe_id_read(&key)};
    struct swath swath = swath_around(&address);
    uint8_t first[STRIPE_ID_BYTES];

    if (!is_stripe(absent.kind) || inventory_around(&catalog->changed, &address.stripe).count)
        return;
    stripe_id_pack(&swath.first.stripe, first);
    failure_keep(&catalog->damage,
                 visit_bands(sql_query(catalog->sql, "SELECT * FROM bands WHERE first = ?", "b",
                                       bytes_at(first, sizeof first)),
                             deny_listing, &absent));
}

enum status catalog_each_band(struct catalog *catalog, band_visitor *visit, void *context)
{
    enum status st =
        visit_bands(sql_query(catalog->sql, "SELECT * FROM bands", ""), visit, context);

    return st == ST_OK ? catalog_status(catalog) : st;
}

void catalog_note_change(struct catalog *catalog, const struct entry *entry)
{
    struct cursor key = cursor_over(entry->key);

    if (is_stripe(entry->kind))
        inventory_add(&catalog->changed, &(struct block_address){.stripe = stripe_id_read(&key)});
}

static enum status note_band(void *changed, const struct band *band)
{
    inventory_put(changed, &band->stripes);
    return ST_OK;
}

void catalog_note_all_changed(struct catalog *catalog)
{
    failure_keep(&catalog->damage, catalog_each_band(catalog, note_band, &catalog->changed));
}

/* One that cannot be read fails whoever needs it, and must not keep the rest from being used. */
static enum status add_to_bands(void *bands, const struct entry *entry)
{
    struct stripe stripe;

    if (entry_to_stripe(entry, &stripe) == ST_OK)
        bands_add(bands, entry->kind, &stripe);
    return ST_OK;
}

static enum status gather_swath(struct catalog *catalog, struct stripe_id id)
{
    static const uint8_t kinds[] = {KIND_STRIPE, KIND_TENANT_STRIPE};
    uint8_t first[1 + STRIPE_ID_BYTES] = {0}, last[sizeof first];
    struct bytes key = bytes_at(first, sizeof first);
    struct bands bands = {0};
    enum status st = ST_OK;

    stripe_id_pack(&id, first + 1);
    id.number += SWATH_STRIPES - 1;
    stripe_id_pack(&id, last + 1);
    for (size_t i = 0; st == ST_OK && i < COUNT_OF(kinds); i++) {
        *first = *last = kinds[i];
        st = catalog_each_between(catalog, key, bytes_at(last, sizeof last), add_to_bands, &bands);
    }
    key = bytes_slice(key, 1, STRIPE_ID_BYTES);
    catalog->body.size = 0;
    for (size_t i = 0; i < bands.count; i++)
        band_write(&catalog->body, &bands.items[i]);
    if (bands.count)
        sql_run(catalog->sql, "REPLACE INTO bands VALUES(?, ?, ?)", "bbi", key,
                buffer_bytes(&catalog->body), catalog_sum(key, buffer_bytes(&catalog->body), 0));
    else
        sql_run(catalog->sql, "DELETE FROM bands WHERE first = ?", "b", key);
    free(bands.items);
    return st;
}

enum status catalog_gather_bands(struct catalog *catalog)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < catalog->changed.count; i++)
        st = gather_swath(catalog, catalog->changed.swaths[i].first.stripe);
    return st;
}
